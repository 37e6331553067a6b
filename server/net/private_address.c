#include "server/net/private_address.h"

#include "core/base/slice.h"

bool private_address_v4(const struct in_addr *address)
{
    static const struct {
        uint32_t first_byte, second_byte;
        int prefix_bits;
    } ranges[] = {
        {127, 0, 8},    /* Loopback. */
        {169, 254, 16}, /* Link-local. */
        {10, 0, 8},     /* The three private ranges of RFC 1918. */
        {172, 16, 12},  {192, 168, 16},
        {100, 64, 10}, /* RFC 6598, from which many Kubernetes clusters number their pods. */
    };
    for (size_t i = 0; i < COUNT_OF(ranges); i++) {
        uint32_t network = ranges[i].first_byte << 24 | ranges[i].second_byte << 16;
        if ((ntohl(address->s_addr) ^ network) >> (32 - ranges[i].prefix_bits) == 0)
            return true;
    }
    return false;
}

bool private_address_v6(const struct in6_addr *address)
{
    if (IN6_IS_ADDR_V4MAPPED(address))
        return private_address_v4(&(struct in_addr){address->s6_addr32[3]});
    bool is_unique_local = (address->s6_addr[0] & 0xFE) == 0xFC; /* fc00::/7 */
    return is_unique_local || IN6_IS_ADDR_LOOPBACK(address) || IN6_IS_ADDR_LINKLOCAL(address);
}
