#include "testing.h"

#include "server/net/private_address.h"

#include <arpa/inet.h>

static void expect_v6(const char *text, bool is_private)
{
    struct in6_addr address;
    assert_int_equal(inet_pton(AF_INET6, text, &address), 1);
    if (private_address_v6(&address) != is_private)
        fail_msg("%s is misjudged", text);
}

/* Checks the address, and also its IPv4-mapped form. */
static void expect_v4(const char *text, bool is_private)
{
    struct in_addr address;
    char mapped[INET6_ADDRSTRLEN];
    assert_int_equal(inet_pton(AF_INET, text, &address), 1);
    if (private_address_v4(&address) != is_private)
        fail_msg("%s is misjudged", text);
    snprintf(mapped, sizeof mapped, "::ffff:%s", text);
    expect_v6(mapped, is_private);
}

TEST(each_range_ends_where_it_should)
{
    static const struct {
        void (*expect)(const char *text, bool is_private);
        const char *before, *first, *last, *after;
    } ranges[] = {
        {expect_v4, "9.255.255.255", "10.0.0.0", "10.255.255.255", "11.0.0.0"},
        {expect_v4, "100.63.255.255", "100.64.0.0", "100.127.255.255", "100.128.0.0"},
        {expect_v4, "126.255.255.255", "127.0.0.0", "127.255.255.255", "128.0.0.0"},
        {expect_v4, "169.253.255.255", "169.254.0.0", "169.254.255.255", "169.255.0.0"},
        {expect_v4, "172.15.255.255", "172.16.0.0", "172.31.255.255", "172.32.0.0"},
        {expect_v4, "192.167.255.255", "192.168.0.0", "192.168.255.255", "192.169.0.0"},
        {expect_v6, "::", "::1", "::1", "::2"},
        {expect_v6, "fbff::1", "fc00::", "fdff::1", "fe00::"},
        {expect_v6, "fe7f::1", "fe80::", "febf::1", "fec0::"},
    };
    for (size_t i = 0; i < COUNT_OF(ranges); i++) {
        ranges[i].expect(ranges[i].before, false);
        ranges[i].expect(ranges[i].first, true);
        ranges[i].expect(ranges[i].last, true);
        ranges[i].expect(ranges[i].after, false);
    }
}

TEST(other_addresses_that_end_in_a_private_one_are_public)
{
    expect_v6("2001:db8::10.0.0.1", false);
    expect_v6("2001:db8::ffff:10.0.0.1", false);
    expect_v6("64:ff9b::10.0.0.1", false);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_range_ends_where_it_should),
        cmocka_unit_test(other_addresses_that_end_in_a_private_one_are_public),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
