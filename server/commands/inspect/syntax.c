#include "server/commands/inspect/syntax.h"

#include "core/base/slice.h"

#include <assert.h>
#include <ctype.h>

enum { MOST_NODES = 64 };

/* An argument, or a group of arguments, in a parsed syntax string. */
struct node {
    struct slice name, token; /* The value's name and the keyword. Either may be empty. */
    const char *type;
    bool optional, multiple;
    struct node *children, *next;
};

struct reader {
    const char *at;
    struct node nodes[MOST_NODES];
    size_t used;
};

static const char *type_of(struct slice name)
{
    if (slice_is_among(name, "key newkey source destination list schedule dead-list"))
        return "key";
    if (slice_is_among(name, "timeout score amount min max"))
        return "double";
    if (slice_is_among(name, "unix-time-seconds unix-time-milliseconds"))
        return "unix-time";
    if (slice_is_among(name,
                       "count exactly index index1 index2 start stop end numkeys maxlen len rank "
                       "num-matches offset seconds milliseconds increment decrement cursor db ttl "
                       "frequency protover client-id chunk numqueues lease-ms delay-ms "
                       "max-deliveries"))
        return "integer";
    return slice_is(name, "pattern") ? "pattern" : "string";
}

static struct node *new_node(struct reader *reader, const char *type, struct node *children)
{
    assert(reader->used < MOST_NODES);
    struct node *node = &reader->nodes[reader->used++];
    *node = (struct node){.type = type, .children = children};
    return node;
}

static struct slice read_word(struct reader *reader)
{
    struct slice word = {reader->at, strcspn(reader->at, " []<>|.")};
    reader->at += word.length;
    return word;
}

static struct node *read_group(struct reader *reader);

static struct node *read_item(struct reader *reader)
{
    struct node *node;
    char first = *reader->at;
    if (first == '[' || first == '<') {
        node = read_group(reader);
        node->optional = first == '[';
    } else {
        node = new_node(reader, "pure-token", NULL);
        if (isupper((unsigned char)first))
            node->token = read_word(reader);
        reader->at += *reader->at == ' ' && node->token.length > 0;
        if (islower((unsigned char)*reader->at)) {
            node->name = read_word(reader);
            node->type = type_of(node->name);
        }
    }
    node->multiple |= *reader->at == '.';
    reader->at += strspn(reader->at, ". ");
    return node;
}

static struct node *read_sequence(struct reader *reader)
{
    struct node *first = NULL;
    for (struct node **link = &first; *reader->at && !strchr("]>|", *reader->at);
         link = &(*link)->next)
        *link = read_item(reader);
    return first;
}

/* Reads a group from its opening bracket through its closing bracket. For a group with a single
 * item, returns that item. */
static struct node *read_group(struct reader *reader)
{
    struct node *first = NULL, **link = &first;
    do {
        reader->at++;
        struct node *items = read_sequence(reader);
        assert(items);
        *link = items->next ? new_node(reader, "block", items) : items;
        link = &(*link)->next;
    } while (*reader->at == '|');
    reader->at++;
    return first->next ? new_node(reader, "oneof", first) : first;
}

/* Replies with a node's name in lower case. A keyword without a value is named after itself, and a
 * group after its first item. */
static void reply_name(struct reply *out, const struct node *node)
{
    while (node->children)
        node = node->children;
    struct slice name = node->name.length ? node->name : node->token;
    reply_bulk(out, name.data, name.length);
    if (out->is_truncated)
        return;
    for (size_t i = out->bytes.length - 2 - name.length; i < out->bytes.length; i++)
        out->bytes.data[i] = (char)tolower((unsigned char)out->bytes.data[i]);
}

static void reply_nodes(struct reply *out, const struct node *node)
{
    size_t start = out->bytes.length, count = 0;
    for (; node; node = node->next, count++) {
        size_t flags = (size_t)node->optional + node->multiple;
        bool token_repeats = node->multiple && node->optional && node->token.length;
        reply_map(out, 2u + (node->token.length > 0) + (flags > 0) + (node->children != NULL));
        reply_string(out, "name");
        reply_name(out, node);
        reply_string(out, "type");
        reply_string(out, node->type);
        if (node->token.length) {
            reply_string(out, "token");
            reply_bulk(out, node->token.data, node->token.length);
        }
        if (flags) {
            reply_string(out, "flags");
            reply_set(out, flags + token_repeats);
        }
        if (node->optional)
            reply_status(out, "optional");
        if (node->multiple)
            reply_status(out, "multiple");
        if (token_repeats)
            reply_status(out, "multiple_token");
        if (node->children) {
            reply_string(out, "arguments");
            reply_nodes(out, node->children);
        }
    }
    reply_wrap_array(out, start, count);
}

void syntax_reply(struct reply *out, const char *syntax)
{
    struct reader reader = {.at = syntax};
    reply_nodes(out, read_sequence(&reader));
}
