/* The progress of loading data files. */
#ifndef SERVER_PERSIST_LOADING_H
#define SERVER_PERSIST_LOADING_H

#include <stdint.h>

struct loading {
    uint64_t done_bytes; /* Of the files before the one that is being read. */
};

#endif
