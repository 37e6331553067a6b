/* Stubs for a build without OpenSSL. tls_context_new() always fails, so no channel can be
 * started. */
#include "server/tls/tls.h"

#include <stdlib.h>

struct tls_context *tls_context_new(const struct config *config, enum tls_role role,
                                    struct buffer *error)
{
    (void)config, (void)role;
    buffer_printf(error, "this listpackd was built without TLS");
    return NULL;
}

void tls_context_free(struct tls_context *context)
{
    (void)context;
}

bool tls_context_check_certificate(const struct tls_context *context, struct buffer *error)
{
    (void)context, (void)error;
    abort();
}

void tls_start(struct tls_channel *channel, struct tls_context *context, const char *host)
{
    (void)channel, (void)context, (void)host;
    abort();
}

void tls_require_name(struct tls_channel *channel, const char *host)
{
    (void)channel;
    (void)host;
}

void tls_receive(struct tls_channel *channel, struct slice bytes)
{
    (void)channel, (void)bytes;
    abort();
}

void tls_send(struct tls_channel *channel, struct slice text)
{
    (void)channel, (void)text;
    abort();
}

void tls_send_close_notify(struct tls_channel *channel)
{
    (void)channel;
    abort();
}

/* Callers may free a channel that they have never started. */
void tls_free(struct tls_channel *channel)
{
    (void)channel;
}
