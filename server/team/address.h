/* Where a server or a Sentinel listens, as it has announced. */
#ifndef SERVER_TEAM_ADDRESS_H
#define SERVER_TEAM_ADDRESS_H

#include "core/base/number.h"

/* A zeroed struct is no address. */
struct address {
    char host[256];
    int64_t port;
};

static inline bool address_is_known(const struct address *address)
{
    return address->host[0] != '\0';
}

static inline bool address_equal(const struct address *one, const struct address *other)
{
    return one->port == other->port && strcasecmp(one->host, other->host) == 0;
}

/* Accepts a host of printable ASCII, so that it is safe in INFO and in the server log. */
static inline bool address_parse(struct slice host, struct slice port, struct address *address)
{
    *address = (struct address){0};
    if (host.length == 0 || host.length >= sizeof address->host)
        return false;
    for (size_t i = 0; i < host.length; i++)
        if (host.data[i] < ' ' || host.data[i] > '~')
            return false;
    memcpy(address->host, host.data, host.length);
    return number_parse_integer(port, &address->port) && address->port >= 0 &&
           address->port <= UINT16_MAX;
}

#endif
