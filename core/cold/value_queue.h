/* A queue of values that wait to be compressed. An item names its value by holder and
 * tag, so the value or its holder may be deleted meanwhile. queues.h has a keyspace's queues. */
#ifndef CORE_COLD_VALUE_QUEUE_H
#define CORE_COLD_VALUE_QUEUE_H

#include "core/cold/handle.h"

/* A value's place in a queue. The value may since have been deleted, or replaced by another with
 * the same tag. */
struct queue_item {
    struct handle *handle;
    struct tag tag;
    union {
        uint32_t weight;     /* Roughly the value's size in bytes. */
        uint32_t generation; /* Of a poor fit: how many dictionaries had been learned when added. */
    };
    uint32_t round; /* When the item was added, in rounds of about a second. */
};

/* A first-in, first-out queue in a ring buffer, whose capacity is 0 or a power of two. */
struct value_queue {
    struct queue_item *ring;
    size_t capacity, first, count;
    /* The sum of the items' weights. */
    size_t weight;
};

/* Returns the holder's pointer to an item's value, or NULL if the value is gone or is boxed. */
struct entry **queue_item_find(struct queue_item item);
/* Starts to load into the CPU caches what queue_item_find() will read. */
void queue_item_prefetch(struct queue_item item);

/* Returns the item at an index, counted from the front. */
struct queue_item *value_queue_at(const struct value_queue *queue, size_t index);
/* Appends an item, and takes a reference to its handle. */
void value_queue_push(struct value_queue *queue, struct queue_item item);
/* Removes and returns the first item. The caller must call handle_release() on its handle. */
struct queue_item value_queue_pop(struct value_queue *queue);
/* Removes the items whose values are gone, in O(n). If the queue is still over half full, doubles
 * its capacity, so that it does not fill again soon. */
void value_queue_drop_stale(struct value_queue *queue);
/* Drops the items of closed holders from the front of a queue, and frees unneeded capacity. Those
 * items would otherwise keep their handles allocated until the queue is next used. */
void value_queue_shrink(struct value_queue *queue);

#endif
