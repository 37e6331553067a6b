#include "server/tools/url.h"

#include "core/base/number.h"
#include "server/config/config.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

/* Appends the text from `at` to `end`, decoding %XX escapes. */
static void decode(struct buffer *into, const char *at, const char *end)
{
    for (; at < end; at++) {
        char byte = *at;
        if (byte == '%' && end - at > 2 && isxdigit((unsigned char)at[1]) &&
            isxdigit((unsigned char)at[2])) {
            byte = (char)strtol((char[]){at[1], at[2], '\0'}, NULL, 16);
            at += 2;
        }
        buffer_append(into, &byte, 1);
    }
}

/* Parses "user:password". As in redis-cli, text without a colon is the password. */
static void parse_login(struct url *url, const char *start, const char *end)
{
    const char *colon = memchr(start, ':', (size_t)(end - start));
    if (colon)
        decode(&url->user, start, colon);
    decode(&url->password, colon ? colon + 1 : start, end);
}

static const char *parse_address(struct url *url, const char *at)
{
    bool has_brackets = *at == '[';
    struct slice host = {at + has_brackets, strcspn(at + has_brackets, has_brackets ? "]" : ":/?")};
    at = host.data + host.length;
    if (host.length == 0 || !config_is_host(host) || (has_brackets && *at++ != ']'))
        return "the URL has no valid host";
    memcpy(url->host, host.data, host.length);

    int64_t port = 6379;
    if (*at == ':') {
        struct slice digits = {at + 1, strcspn(at + 1, "/?")};
        if (!number_parse_integer(digits, &port) || port < 1 || port > 65535)
            return "the URL has no valid port";
        at = digits.data + digits.length;
    }
    snprintf(url->port, sizeof url->port, "%u", (uint16_t)port);
    if (*at == '/')
        at += 1 + strspn(at + 1, "0123456789");
    return *at ? "only a database's number may follow the URL's port; give settings as flags"
               : NULL;
}

const char *url_parse(struct url *url, const char *text)
{
    url->has_tls = strncasecmp(text, "rediss://", strlen("rediss://")) == 0;
    if (!url->has_tls && strncasecmp(text, "redis://", strlen("redis://")) != 0)
        return "the URL must start with redis:// or rediss://";
    const char *start = strchr(text, ':') + strlen("://"), *login_end = strrchr(start, '@');
    if (login_end)
        parse_login(url, start, login_end);
    return parse_address(url, login_end ? login_end + 1 : start);
}

void url_free(struct url *url)
{
    buffer_free(&url->user);
    buffer_free(&url->password);
}
