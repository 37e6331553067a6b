#include "core/cold/value_queue.h"

#include <assert.h>

enum { LEAST_CAPACITY = 64 };

struct entry **queue_item_find(struct queue_item item)
{
    struct holder *holder = item.handle->holder;
    struct entry **ref = holder ? holder->kind->find(holder, item.tag) : NULL;
    return ref && !(*ref)->boxed ? ref : NULL;
}

void queue_item_prefetch(struct queue_item item)
{
    struct holder *holder = item.handle->holder;
    if (holder && holder->kind->prefetch)
        holder->kind->prefetch(holder, item.tag);
}

struct queue_item *value_queue_at(const struct value_queue *queue, size_t index)
{
    return &queue->ring[(queue->first + index) & (queue->capacity - 1)];
}

static void resize(struct value_queue *queue, size_t capacity)
{
    assert(capacity >= queue->count);
    struct queue_item *ring = capacity > 0 ? mem_alloc_uncounted(capacity * sizeof *ring) : NULL;
    for (size_t i = 0; i < queue->count; i++)
        ring[i] = *value_queue_at(queue, i);
    mem_free(queue->ring);
    *queue = (struct value_queue){ring, capacity, 0, queue->count, queue->weight};
}

void value_queue_push(struct value_queue *queue, struct queue_item item)
{
    if (queue->count == queue->capacity)
        resize(queue, MAX(2 * queue->capacity, LEAST_CAPACITY));
    *value_queue_at(queue, queue->count++) = item;
    queue->weight += item.weight;
    item.handle->references++;
}

struct queue_item value_queue_pop(struct value_queue *queue)
{
    struct queue_item item = *value_queue_at(queue, 0);
    queue->first++;
    queue->count--;
    queue->weight -= item.weight;
    return item;
}

void value_queue_drop_stale(struct value_queue *queue)
{
    for (size_t left = queue->count; left > 0; left--) {
        struct queue_item item = value_queue_pop(queue);
        if (queue_item_find(item))
            value_queue_push(queue, item);
        handle_release(item.handle);
    }
    if (queue->count > queue->capacity / 2)
        resize(queue, 2 * queue->capacity);
}

void value_queue_shrink(struct value_queue *queue)
{
    while (queue->count > 0 && !value_queue_at(queue, 0)->handle->holder)
        handle_release(value_queue_pop(queue).handle);
    size_t capacity = queue->count > 0 ? queue->capacity : 0;
    while (capacity > LEAST_CAPACITY && queue->count < capacity / 4)
        capacity /= 2;
    if (capacity != queue->capacity)
        resize(queue, capacity);
}
