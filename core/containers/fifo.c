#include "core/containers/fifo.h"

#include "core/base/mem.h"

enum { NUMBERS_PER_PAGE = 125 }; /* With malloc()'s header, a page takes 1 KiB. */

struct fifo_page {
    struct fifo_page *next;
    uint32_t start, end; /* The part of `numbers` that is in the queue. It is never empty. */
    uint64_t numbers[NUMBERS_PER_PAGE];
};

void fifo_push(struct fifo *fifo, uint64_t number)
{
    if (!fifo->last || fifo->last->end == NUMBERS_PER_PAGE) {
        struct fifo_page *page = mem_alloc_zeroed(sizeof *page);
        *(fifo->last ? &fifo->last->next : &fifo->first) = page;
        fifo->last = page;
    }
    fifo->last->numbers[fifo->last->end++] = number;
    fifo->count++;
}

uint64_t fifo_first(const struct fifo *fifo)
{
    return fifo->first->numbers[fifo->first->start];
}

static void free_first_page(struct fifo *fifo)
{
    struct fifo_page *page = fifo->first;
    if (!(fifo->first = page->next))
        fifo->last = NULL;
    mem_free(page);
}

uint64_t fifo_pop(struct fifo *fifo)
{
    uint64_t number = fifo_first(fifo);
    fifo->count--;
    if (++fifo->first->start == fifo->first->end)
        free_first_page(fifo);
    return number;
}

size_t fifo_peek(const struct fifo *fifo, uint64_t *numbers, size_t most)
{
    size_t count = 0;
    for (const struct fifo_page *page = fifo->first; page && count < most; page = page->next)
        for (size_t at = page->start; at < page->end && count < most; at++)
            numbers[count++] = page->numbers[at];
    return count;
}

void fifo_free(struct fifo *fifo)
{
    while (fifo->first)
        free_first_page(fifo);
    fifo->count = 0;
}
