/* A store for spilled blocks that lies in memory, and fails when it is told to. */
#ifndef TESTS_SIMULATION_SHELF_H
#define TESTS_SIMULATION_SHELF_H

#include "core/cold/block.h"

struct shelf {
    struct block_store store;
    size_t blocks;
    bool is_full;
    size_t fails_in; /* That read from now fails, counting from 1. 0 for none. */
    bool garbles;    /* It fails by giving a wrong byte. */
};

void shelf_attach(struct shelf *shelf, struct blocks *blocks);

#endif
