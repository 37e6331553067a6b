/* A run of a stream's entries: a listpack in Redis's layout, in an entry named by a raw ID.
 *
 *     head:          live  deleted  N  name...  0
 *     same names:    flags  ms  seq  value...             N + 3
 *     other names:   flags  ms  seq  M  <name value>...   2M + 4
 *
 * The head has the names of the first entry, and IDs are differences from that one's, which names
 * the node. The last number lets a reader go backwards. A deleted entry stays, with a flag. */
#ifndef CORE_STREAM_NODE_H
#define CORE_STREAM_NODE_H

#include "core/containers/packed.h"
#include "core/stream/id.h"

/* Goes over a node's entries, deleted ones included. */
struct node_reader {
    struct stream_id base;
    const uint8_t *names, *first, *end; /* The head's names, and where the entries start and end. */
    size_t name_count;
    const uint8_t *next; /* Between two entries. */

    /* The entry that was read last. */
    const uint8_t *start;
    struct stream_id id;
    bool deleted;
    size_t field_count;
    const uint8_t *name, *value; /* For node_field(). `value` is NULL if the names are its own. */
};

/* Start before the first entry or after the last. */
void node_read(const struct entry *node, bool from_end, struct node_reader *reader);
/* Read an entry. False if there is none that way. */
bool node_step(struct node_reader *reader, bool forward);

/* Give the entry's next name and value, as listpack entries. */
static inline void node_field(struct node_reader *reader, const uint8_t **name,
                              const uint8_t **value)
{
    *name = reader->name;
    reader->name += lp_entry_size(reader->name);
    const uint8_t **next = reader->value ? &reader->value : &reader->name;
    *value = *next;
    *next += lp_entry_size(*next);
}

static inline struct stream_id node_id(const struct entry *node)
{
    return stream_id_from_raw(entry_name(node).data);
}

/* Live and deleted. */
size_t node_entries(const struct entry *node);

/* In both, `fields` are `count` names and values in turn. */

/* A node without entries, with these names and about `room` bytes to grow into. */
struct entry *node_new(struct stream_id id, const struct slice *fields, size_t count, size_t room);
void node_append(struct entry **node, struct stream_id id, const struct slice *fields,
                 size_t count);

/* Flag the entry that was read last. Readers stay good until node_count_deleted(), which must
 * follow. */
void node_flag_deleted(const struct node_reader *reader);
void node_count_deleted(struct entry **node, size_t count);

/* Whether these untrusted bytes are laid out as a node, and its counts are true. */
bool node_is_sound(const uint8_t *lp, size_t size);

#endif
