#include "core/base/mem.h"
#include "server/tls/openssl.h"

#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <sys/stat.h>

/* A context under construction, with the settings to apply and the buffer for an error. */
struct builder {
    SSL_CTX *ssl;
    const struct config *config;
    struct buffer *error;
};

/* Appends "setting value: problem" to the error, and returns false. `value` may be NULL. */
static bool fail(const struct builder *builder, const char *setting, const char *value,
                 const char *problem)
{
    buffer_printf(builder->error, "%s%s%s: %s", setting, value ? " " : "", value ? value : "",
                  problem);
    return false;
}

/* Certificates and keys */

/* The files of a certificate and its key, and the names of their settings for error messages. */
struct identity {
    const char *certificate, *key, *passphrase;
    const char *certificate_setting, *key_setting;
    bool was_asked; /* OpenSSL has asked for the passphrase, so the key is encrypted. */
};

/* The passphrase callback. OpenSSL's default callback would prompt on the terminal. */
static int give_passphrase(char *room, int size, int for_writing, void *context)
{
    (void)for_writing;
    struct identity *identity = context;
    size_t length = identity ? strlen(identity->passphrase) : 0;
    if (identity)
        identity->was_asked = true;
    if (length == 0 || length > (size_t)size)
        return -1;
    memcpy(room, identity->passphrase, length);
    return (int)length;
}

/* Returns OpenSSL's message for a system error or an error of libssl, and `otherwise` for the rest.
 * OpenSSL's messages for the usual mistakes in a PEM file are not helpful. */
static const char *why_unreadable(const char *otherwise)
{
    unsigned long error = ERR_peek_error();
    const char *problem = openssl_problem();
    bool is_clear = ERR_SYSTEM_ERROR(error) || ERR_GET_LIB(error) == ERR_LIB_SSL;
    return is_clear ? problem : otherwise;
}

static const char *why_key_is_wrong(const struct identity *identity)
{
    int library = ERR_GET_LIB(ERR_peek_error());
    if (library == ERR_LIB_X509 || library == ERR_LIB_EVP)
        return why_unreadable("it is not the certificate's key");
    return why_unreadable(!identity->was_asked    ? "it holds no private key in PEM form"
                          : *identity->passphrase ? "the passphrase is wrong"
                                                  : "it needs a passphrase");
}

static bool load_identity(const struct builder *builder, struct identity identity)
{
    if (!*identity.certificate || !*identity.key)
        return fail(builder, *identity.key ? identity.certificate_setting : identity.key_setting,
                    NULL, "it is not set");
    if (SSL_CTX_use_certificate_chain_file(builder->ssl, identity.certificate) != 1)
        return fail(builder, identity.certificate_setting, identity.certificate,
                    why_unreadable("it holds no certificate in PEM form, or a damaged one"));
    X509 *certificate = SSL_CTX_get0_certificate(builder->ssl);
    SSL_CTX_set_default_passwd_cb_userdata(builder->ssl, &identity);
    bool has_key = SSL_CTX_use_PrivateKey_file(builder->ssl, identity.key, SSL_FILETYPE_PEM) == 1;
    SSL_CTX_set_default_passwd_cb_userdata(builder->ssl, NULL);
    /* OpenSSL accepts a key of another algorithm, assuming that it belongs to a second certificate.
     * So check explicitly that the key matches. */
    has_key = has_key && X509_check_private_key(certificate, SSL_CTX_get0_privatekey(builder->ssl));
    return has_key ||
           fail(builder, identity.key_setting, identity.key, why_key_is_wrong(&identity));
}

static struct identity identity_for(const struct config *config, enum tls_role role)
{
    if (role != TLS_SERVER && (*config->tls_client_cert_file || *config->tls_client_key_file))
        return (struct identity){config->tls_client_cert_file, config->tls_client_key_file,
                                 config->tls_client_key_file_pass, "tls-client-cert-file",
                                 "tls-client-key-file"};
    return (struct identity){config->tls_cert_file, config->tls_key_file, config->tls_key_file_pass,
                             "tls-cert-file", "tls-key-file"};
}

static bool load_authorities(const struct builder *builder, bool are_needed)
{
    const char *file = builder->config->tls_ca_cert_file, *dir = builder->config->tls_ca_cert_dir;
    struct stat status;
    if (are_needed && !*file && !*dir)
        return fail(builder, "tls-ca-cert-file", NULL,
                    "it or tls-ca-cert-dir is needed for tls-auth-clients and tls-replication");
    if (*file && SSL_CTX_load_verify_file(builder->ssl, file) != 1)
        return fail(builder, "tls-ca-cert-file", file,
                    why_unreadable("it holds no certificate in PEM form"));
    if (*dir && (stat(dir, &status) != 0 || !S_ISDIR(status.st_mode)))
        return fail(builder, "tls-ca-cert-dir", dir, "there is no such directory");
    return !*dir || SSL_CTX_load_verify_dir(builder->ssl, dir) == 1 ||
           fail(builder, "tls-ca-cert-dir", dir, openssl_problem());
}

/* Protocols and ciphers */

/* Without tls-protocols, the lowest version that the system's openssl.cnf sets stays in force. */
static void choose_protocols(const struct builder *builder)
{
    static const struct {
        const char *name;
        uint64_t off;
    } protocols[] = {{"TLSv1", SSL_OP_NO_TLSv1},
                     {"TLSv1.1", SSL_OP_NO_TLSv1_1},
                     {"TLSv1.2", SSL_OP_NO_TLSv1_2},
                     {"TLSv1.3", SSL_OP_NO_TLSv1_3}};
    const char *chosen = builder->config->tls_protocols;
    if (!chosen[strspn(chosen, " ")])
        chosen = "TLSv1.2 TLSv1.3";
    else
        SSL_CTX_set_min_proto_version(builder->ssl, TLS1_VERSION);
    for (size_t i = 0; i < COUNT_OF(protocols); i++)
        if (!slice_is_among(slice_of(protocols[i].name), chosen))
            SSL_CTX_set_options(builder->ssl, protocols[i].off);
}

static bool choose_ciphers(const struct builder *builder)
{
    const struct config *config = builder->config;
    if (config->tls_prefer_server_ciphers)
        SSL_CTX_set_options(builder->ssl, SSL_OP_CIPHER_SERVER_PREFERENCE);
    if (*config->tls_ciphers && SSL_CTX_set_cipher_list(builder->ssl, config->tls_ciphers) != 1)
        return fail(builder, "tls-ciphers", NULL, openssl_problem());
    return !*config->tls_ciphersuites ||
           SSL_CTX_set_ciphersuites(builder->ssl, config->tls_ciphersuites) == 1 ||
           fail(builder, "tls-ciphersuites", NULL, openssl_problem());
}

static bool load_dh_parameters(const struct builder *builder)
{
    const char *path = builder->config->tls_dh_params_file;
    if (!*path)
        return SSL_CTX_set_dh_auto(builder->ssl, 1) == 1;
    BIO *file = BIO_new_file(path, "r");
    EVP_PKEY *parameters = file ? PEM_read_bio_Parameters(file, NULL) : NULL;
    BIO_free(file);
    if (parameters && SSL_CTX_set0_tmp_dh_pkey(builder->ssl, parameters) == 1)
        return true;
    EVP_PKEY_free(parameters);
    return fail(builder, "tls-dh-params-file", path,
                why_unreadable("it holds no DH parameters in PEM form"));
}

/* The roles */

static bool prepare_server(const struct builder *builder)
{
    static const unsigned char session_kind[] = "listpackd";
    const struct config *config = builder->config;
    int verifying = config->tls_auth_clients == CONFIG_CERTIFICATE_REQUIRED
                        ? SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT
                    : config->tls_auth_clients == CONFIG_CERTIFICATE_OPTIONAL ? SSL_VERIFY_PEER
                                                                              : SSL_VERIFY_NONE;
    SSL_CTX_set_verify(builder->ssl, verifying, NULL);
    SSL_CTX_set_session_id_context(builder->ssl, session_kind, sizeof session_kind);
    SSL_CTX_sess_set_cache_size(builder->ssl, config->tls_session_cache_size);
    SSL_CTX_set_timeout(builder->ssl, config->tls_session_cache_timeout);
    if (!config->tls_session_caching) {
        SSL_CTX_set_session_cache_mode(builder->ssl, SSL_SESS_CACHE_OFF);
        SSL_CTX_set_options(builder->ssl, SSL_OP_NO_TICKET);
        SSL_CTX_set_num_tickets(builder->ssl, 0);
    }
    return load_identity(builder, identity_for(config, TLS_SERVER)) &&
           load_authorities(builder, verifying != SSL_VERIFY_NONE) && load_dh_parameters(builder);
}

/* Sets up a context that verifies the server. The client's own certificate is optional, since the
 * server might not ask for one. */
static bool prepare_client(const struct builder *builder, enum tls_role role)
{
    struct identity identity = identity_for(builder->config, role);
    if (role == TLS_CLIENT && !*builder->config->tls_ca_cert_file &&
        !*builder->config->tls_ca_cert_dir)
        SSL_CTX_set_default_verify_paths(builder->ssl);
    SSL_CTX_set_verify(builder->ssl, SSL_VERIFY_PEER, NULL);
    return load_authorities(builder, role == TLS_REPLICA) &&
           ((!*identity.certificate && !*identity.key) || load_identity(builder, identity));
}

/* Sets up the health check's context. It presents a certificate if one can be loaded, and discards
 * any error. */
static bool prepare_probe(const struct builder *builder)
{
    size_t length = builder->error->length;
    load_identity(builder, identity_for(builder->config, TLS_PROBE));
    builder->error->length = length;
    return true;
}

struct tls_context *tls_context_new(const struct config *config, enum tls_role role,
                                    struct buffer *error)
{
    ERR_clear_error();
    struct builder builder = {SSL_CTX_new(TLS_method()), config, error};
    if (!builder.ssl) {
        buffer_printf(error, "OpenSSL cannot start: %s", openssl_problem());
        return NULL;
    }
    SSL_CTX_set_options(builder.ssl, SSL_OP_NO_COMPRESSION | SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_mode(builder.ssl, SSL_MODE_RELEASE_BUFFERS); /* Idle connections hold no buffers. */
    SSL_CTX_set_default_passwd_cb(builder.ssl, give_passphrase);
    choose_protocols(&builder);
    if (!choose_ciphers(&builder) || !(role == TLS_SERVER  ? prepare_server(&builder)
                                       : role == TLS_PROBE ? prepare_probe(&builder)
                                                           : prepare_client(&builder, role))) {
        SSL_CTX_free(builder.ssl);
        return NULL;
    }
    struct tls_context *context = mem_alloc_uncounted(sizeof *context);
    *context = (struct tls_context){builder.ssl, role == TLS_SERVER,
                                    identity_for(config, role).certificate_setting};
    return context;
}

void tls_context_free(struct tls_context *context)
{
    if (context)
        SSL_CTX_free(context->ssl);
    mem_free(context);
}

static const char *why_not_valid_today(const X509 *certificate)
{
    if (X509_cmp_current_time(X509_get0_notAfter(certificate)) < 0)
        return "has expired";
    return X509_cmp_current_time(X509_get0_notBefore(certificate)) > 0 ? "is not valid yet" : NULL;
}

static int ignore_errors(int is_valid, X509_STORE_CTX *path)
{
    (void)is_valid, (void)path;
    return 1;
}

/* Builds the path from a certificate towards its root as a peer would, from the context's chain and
 * CAs. Returns the problem with the dates of an issuer on that path, or NULL. */
static const char *why_issuer_is_not_valid_today(SSL_CTX *ssl, X509 *own)
{
    STACK_OF(X509) *chain = NULL;
    X509_STORE_CTX *path = X509_STORE_CTX_new();
    const char *problem = NULL;
    SSL_CTX_get0_chain_certs(ssl, &chain);
    if (path && X509_STORE_CTX_init(path, SSL_CTX_get_cert_store(ssl), own, chain) == 1) {
        X509_STORE_CTX_set_verify_cb(path, ignore_errors);
        X509_verify_cert(path);
        chain = X509_STORE_CTX_get0_chain(path);
        int count = sk_X509_num(chain);
        /* A bundle often ends with an expired cross-signature of a root that peers trust anyway. So
         * skip the last issuer, unless it is the only one or is among the configured CAs. */
        if (count > 2 && X509_STORE_CTX_get_num_untrusted(path) == count)
            count--;
        for (int i = 1; !problem && i < count; i++)
            problem = why_not_valid_today(sk_X509_value(chain, i));
    }
    X509_STORE_CTX_free(path);
    ERR_clear_error();
    return problem;
}

bool tls_context_check_certificate(const struct tls_context *context, struct buffer *error)
{
    X509 *own = SSL_CTX_get0_certificate(context->ssl);
    if (!own)
        return true;
    const char *which = "the certificate", *problem = why_not_valid_today(own);
    if (!problem && context->is_server && X509_check_purpose(own, X509_PURPOSE_SSL_SERVER, 0) == 0)
        problem = "was not issued for a server";
    if (!problem) {
        which = "a certificate of its chain";
        problem = why_issuer_is_not_valid_today(context->ssl, own);
    }
    if (problem)
        buffer_printf(error, "%s: %s %s", context->certificate_setting, which, problem);
    return !problem;
}
