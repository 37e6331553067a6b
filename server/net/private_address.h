/* The addresses that `protected-mode private` serves: loopback, link-local and private ranges. */
#ifndef SERVER_NET_PRIVATE_ADDRESS_H
#define SERVER_NET_PRIVATE_ADDRESS_H

#include <netinet/in.h>
#include <stdbool.h>

bool private_address_v4(const struct in_addr *address);
/* An IPv4-mapped address is judged as the IPv4 address that it holds. */
bool private_address_v6(const struct in6_addr *address);

#endif
