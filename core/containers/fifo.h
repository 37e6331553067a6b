/* A first-in, first-out queue of 64-bit numbers. It is stored in small pages, so its memory follows
 * its length and no step copies it. A zeroed struct fifo is empty. */
#ifndef CORE_CONTAINERS_FIFO_H
#define CORE_CONTAINERS_FIFO_H

#include <stddef.h>
#include <stdint.h>

struct fifo {
    struct fifo_page *first, *last;
    size_t count;
};

void fifo_push(struct fifo *fifo, uint64_t number);
/* These two return the first number, and fifo_pop() removes it. The queue must not be empty. */
uint64_t fifo_first(const struct fifo *fifo);
uint64_t fifo_pop(struct fifo *fifo);
/* Copies up to `most` numbers from the front, and returns how many. */
size_t fifo_peek(const struct fifo *fifo, uint64_t *numbers, size_t most);
void fifo_free(struct fifo *fifo);

#endif
