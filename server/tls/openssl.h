/* Declarations shared by openssl_context.c and openssl_channel.c. */
#ifndef SERVER_TLS_OPENSSL_H
#define SERVER_TLS_OPENSSL_H

#include "server/tls/tls.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

struct tls_context {
    SSL_CTX *ssl;
    bool is_server;
    const char *certificate_setting; /* The name of the setting that gave the certificate. */
};

/* Returns the text of the oldest error in OpenSSL's error queue, and clears the queue. */
static inline const char *openssl_problem(void)
{
    unsigned long error = ERR_peek_error();
    const char *reason =
        ERR_SYSTEM_ERROR(error) ? strerror(ERR_GET_REASON(error)) : ERR_reason_error_string(error);
    ERR_clear_error();
    return reason ? reason : "OpenSSL gives no cause";
}

#endif
