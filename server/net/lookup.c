#include "server/net/lookup.h"

#include "core/base/mem.h"
#include "core/base/number.h"
#include "server/system/background.h"

#include <inttypes.h>

enum { MOST_ADDRESSES = 16 };

struct lookup {
    struct background_job job;
    char *host;
    char port[DECIMAL_SIZE];
    unsigned attempt;
    int error;
    struct addrinfo *found;
    lookup_callback *on_done; /* NULL once abandoned. */
    void *context;
};

bool lookup_parse_numeric(const char *host, int64_t port, struct sockaddr_storage *address)
{
    return uv_ip4_addr(host, (int)port, (struct sockaddr_in *)address) == 0 ||
           uv_ip6_addr(host, (int)port, (struct sockaddr_in6 *)address) == 0;
}

static void resolve_on_thread(struct background_job *job)
{
    struct lookup *lookup = (struct lookup *)job;
    lookup->error = getaddrinfo(lookup->host, lookup->port,
                                &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &lookup->found);
}

static const struct sockaddr *choose_address(const struct addrinfo *found, unsigned attempt)
{
    const struct sockaddr *addresses[MOST_ADDRESSES] = {found->ai_addr};
    unsigned count = 0;
    for (int pass = 0; pass < 2; pass++)
        for (const struct addrinfo *at = found; at && count < MOST_ADDRESSES; at = at->ai_next)
            if ((at->ai_family == AF_INET) == (pass == 0))
                addresses[count++] = at->ai_addr;
    return addresses[attempt % MAX(count, 1)];
}

static void on_resolved(struct background_job *job)
{
    struct lookup *lookup = (struct lookup *)job;
    if (lookup->on_done && lookup->error)
        lookup->on_done(lookup->context, NULL, gai_strerror(lookup->error));
    else if (lookup->on_done)
        lookup->on_done(lookup->context, choose_address(lookup->found, lookup->attempt), NULL);
    if (!lookup->error)
        freeaddrinfo(lookup->found);
    mem_free(lookup->host);
    mem_free(lookup);
}

struct lookup *lookup_start(uv_loop_t *loop, const char *host, int64_t port, unsigned attempt,
                            lookup_callback *on_done, void *context)
{
    struct lookup *lookup = mem_alloc(sizeof *lookup);
    *lookup = (struct lookup){.host = mem_copy(host, strlen(host)),
                              .attempt = attempt,
                              .on_done = on_done,
                              .context = context};
    snprintf(lookup->port, sizeof lookup->port, "%" PRId64, port);
    background_start(loop, &lookup->job, resolve_on_thread, on_resolved);
    return lookup;
}

void lookup_abandon(struct lookup *lookup)
{
    if (lookup)
        lookup->on_done = NULL;
}
