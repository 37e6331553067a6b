/* Loading data, at the start or for a full sync. That keeps the loop from turning, so whoever loads
 * calls loading_attend() often, and clients can see that the server is alive and how far it is. */
#ifndef SERVER_PERSIST_LOADING_H
#define SERVER_PERSIST_LOADING_H

#include <stdbool.h>
#include <stdint.h>

struct store;

struct loading {
    int64_t started_ms; /* Unix time. */
    uint64_t total_bytes;
    uint64_t done_bytes;  /* Of the files before the one that is being read. */
    uint64_t file_bytes;  /* Read of that one. */
    int64_t attend_at_ms; /* By the steady clock. */
};

/* Put the engine into its loading state, and count the progress from zero. */
void loading_begin(struct store *store, uint64_t total_bytes);
/* Serve the clients, if that is due. False once the server has been told to stop. */
bool loading_attend(struct store *store);

static inline uint64_t loading_loaded_bytes(const struct loading *loading)
{
    return loading->done_bytes + loading->file_bytes;
}

#endif
