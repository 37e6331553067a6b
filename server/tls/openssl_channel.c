#include "server/tls/openssl.h"

#include <limits.h>

/* The maximum plaintext in a TLS record, and an allowance for what encryption adds to it. */
enum { MOST_PER_RECORD = 16 << 10, RECORD_OVERHEAD = 128 };

/* A custom BIO that reads from the channel's `arriving` and appends to its `to_send`. OpenSSL's
 * memory BIOs would copy each byte once more, and would keep their memory while the connection is
 * idle. */

static int read_arriving(BIO *bio, char *room, size_t size, size_t *taken)
{
    struct slice *arriving = &((struct tls_channel *)BIO_get_data(bio))->arriving;
    BIO_clear_retry_flags(bio);
    if ((*taken = MIN(size, arriving->length)) == 0) {
        BIO_set_retry_read(bio);
        return 0;
    }
    memcpy(room, arriving->data, *taken);
    *arriving = (struct slice){arriving->data + *taken, arriving->length - *taken};
    return 1;
}

static int write_to_buffer(BIO *bio, const char *data, size_t size, size_t *written)
{
    struct tls_channel *channel = BIO_get_data(bio);
    buffer_append(&channel->to_send, data, *written = size);
    channel->encrypted_bytes += size;
    return 1;
}

static long control(BIO *bio, int request, long number, void *pointer)
{
    (void)bio, (void)number, (void)pointer;
    return request == BIO_CTRL_FLUSH;
}

static const BIO_METHOD *bio_method(void)
{
    static BIO_METHOD *method;
    if (!method) {
        method = buffer_check_allocation(
            BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "channel"));
        BIO_meth_set_read_ex(method, read_arriving);
        BIO_meth_set_write_ex(method, write_to_buffer);
        BIO_meth_set_ctrl(method, control);
    }
    return method;
}

/* The channel */

void tls_start(struct tls_channel *channel, struct tls_context *context, const char *host)
{
    BIO *bio = buffer_check_allocation(BIO_new(bio_method()));
    BIO_set_data(bio, channel);
    BIO_set_init(bio, 1);
    channel->ssl = buffer_check_allocation(SSL_new(context->ssl));
    SSL_set_bio(channel->ssl, bio, bio);
    (context->is_server ? SSL_set_accept_state : SSL_set_connect_state)(channel->ssl);
    if (host)
        SSL_set_tlsext_host_name(channel->ssl, host);
}

void tls_require_name(struct tls_channel *channel, const char *host)
{
    if (SSL_set1_host(channel->ssl, host) != 1) {
        channel->state = TLS_FAILED;
        channel->problem = openssl_problem();
    }
}

static void fail(struct tls_channel *channel)
{
    long verdict = SSL_get_verify_result(channel->ssl);
    int reason = ERR_GET_REASON(ERR_peek_error());
    const char *problem = openssl_problem();
    channel->state = TLS_FAILED;
    bool is_alert = reason >= SSL_AD_REASON_OFFSET && reason <= SSL_AD_REASON_OFFSET + UCHAR_MAX;
    channel->was_refused = is_alert && SSL_get0_peer_certificate(channel->ssl);
    channel->problem = reason == SSL_R_CERTIFICATE_VERIFY_FAILED
                           ? X509_verify_cert_error_string(verdict)
                           : problem;
}

/* Updates the state after an OpenSSL call that did not complete. The state stays the same if the
 * call only needs more input. */
static void handle_incomplete_call(struct tls_channel *channel, int result)
{
    int error = SSL_get_error(channel->ssl, result);
    if (error == SSL_ERROR_ZERO_RETURN && channel->state == TLS_OPEN)
        channel->state = TLS_ENDED;
    else if (error != SSL_ERROR_WANT_READ)
        fail(channel);
}

void tls_receive(struct tls_channel *channel, struct slice bytes)
{
    channel->arriving = bytes;
    if (channel->state == TLS_HANDSHAKING) {
        int result = SSL_do_handshake(channel->ssl);
        if (result == 1)
            channel->state = TLS_OPEN;
        else
            handle_incomplete_call(channel, result);
    }
    /* Plaintext is never longer than the records that carry it. But part of a record may have
     * arrived earlier, so one read may not be enough. */
    while (channel->state == TLS_OPEN &&
           (channel->arriving.length > 0 || SSL_pending(channel->ssl))) {
        size_t size = channel->arriving.length + (size_t)SSL_pending(channel->ssl), length;
        if (SSL_read_ex(channel->ssl, buffer_reserve(&channel->received, size), size, &length))
            channel->received.length += length;
        else
            handle_incomplete_call(channel, 0);
    }
    channel->arriving = (struct slice){0};
}

void tls_send(struct tls_channel *channel, struct slice text)
{
    size_t written;
    buffer_reserve(&channel->to_send,
                   text.length + (text.length / MOST_PER_RECORD + 1) * RECORD_OVERHEAD);
    if (text.length > 0 && !SSL_write_ex(channel->ssl, text.data, text.length, &written))
        fail(channel);
}

void tls_send_close_notify(struct tls_channel *channel)
{
    channel->has_sent_close_notify = true;
    if (SSL_shutdown(channel->ssl) < 0)
        ERR_clear_error();
}

void tls_free(struct tls_channel *channel)
{
    SSL_free(channel->ssl);
    buffer_free(&channel->received);
    buffer_free(&channel->to_send);
}
