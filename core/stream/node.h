/* A node holds consecutive entries of a stream, as a listpack in Redis's layout. The listpack is
 * the payload of a struct entry whose name is the node's base ID in raw form. It consists of a head
 * (Redis's "master entry"), followed by stream entries in either of two forms:
 *
 *     head:          live  deleted  N  name...  0
 *     same names:    flags  ms  seq  value...             N + 3
 *     other names:   flags  ms  seq  M  <name value>...   2M + 4
 *
 * The head holds the counts of live and deleted entries, and the N field names of the first entry.
 * An entry with the same field names stores only its values. `ms` and `seq` are differences from
 * the base ID, which is the first entry's. An entry's last number counts its other listpack
 * elements, so that a reader can go backwards. A deleted entry stays in place, with a flag set. */
#ifndef CORE_STREAM_NODE_H
#define CORE_STREAM_NODE_H

#include "core/containers/packed.h"
#include "core/stream/id.h"

/* An iterator over a node's entries, including the deleted ones. */
struct node_reader {
    struct stream_id base;
    /* The field names in the head, and the start and end of the entries. */
    const uint8_t *names, *first, *end;
    size_t name_count;
    const uint8_t *next; /* The boundary between entries at which the next step starts. */

    /* The entry that was read last. */
    const uint8_t *start;
    struct stream_id id;
    bool deleted;
    size_t field_count;
    /* The state of node_field(). `value` is NULL if the entry has its own field names. */
    const uint8_t *name, *value;
};

/* Positions a reader before the first entry or, with `from_end`, after the last. The node must not
 * be cold. */
void node_read(const struct entry *node, bool from_end, struct node_reader *reader);
/* Like node_read(), for a listpack that is not in an entry. It must pass node_is_valid(). */
void node_read_listpack(const uint8_t *lp, struct stream_id base, bool from_end,
                        struct node_reader *reader);
/* Reads the next entry in the given direction. Returns false if there is none. */
bool node_step(struct node_reader *reader, bool forward);

/* Stores pointers to the current entry's next field name and value, as encoded listpack elements.
 * Call it at most `field_count` times per entry. */
static inline void node_field(struct node_reader *reader, const uint8_t **name,
                              const uint8_t **value)
{
    *name = reader->name;
    reader->name += lp_entry_size(reader->name);
    const uint8_t **next = reader->value ? &reader->value : &reader->name;
    *value = *next;
    *next += lp_entry_size(*next);
}

/* Returns the node's base ID. This also works on a cold node. */
static inline struct stream_id node_id(const struct entry *node)
{
    return stream_id_from_raw(entry_name(node).data);
}

/* Returns the number of entries in the node, both live and deleted. */
size_t node_entries(const struct entry *node);

/* In node_new() and node_append(), `fields` holds `count` slices: alternating names and values. */

/* Returns a node with no entries, whose head has the names in `fields`, and which has about `room`
 * bytes to grow into. */
struct entry *node_new(struct stream_id id, const struct slice *fields, size_t count, size_t room);
void node_append(struct entry **node, struct stream_id id, const struct slice *fields,
                 size_t count);

/* Flags the entry that was read last as deleted. After flagging entries, the caller must pass their
 * number to node_count_deleted(), which updates the head and invalidates all readers. */
void node_flag_deleted(const struct node_reader *reader);
void node_count_deleted(struct entry **node, size_t count);

/* Returns whether untrusted bytes are a listpack with the layout of a node and correct counts. */
bool node_is_valid(const uint8_t *lp, size_t size);

#endif
