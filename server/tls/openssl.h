/* What the two files that use OpenSSL share. */
#ifndef SERVER_TLS_OPENSSL_H
#define SERVER_TLS_OPENSSL_H

#include "server/tls/tls.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

struct tls_context {
    SSL_CTX *ssl;
    bool is_server;
};

/* The first of the errors that OpenSSL has gathered, which are then dropped. */
static inline const char *openssl_problem(void)
{
    unsigned long error = ERR_peek_error();
    const char *reason =
        ERR_SYSTEM_ERROR(error) ? strerror(ERR_GET_REASON(error)) : ERR_reason_error_string(error);
    ERR_clear_error();
    return reason ? reason : "OpenSSL gives no cause";
}

#endif
