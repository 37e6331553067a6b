#include "server/tools/survey/database.h"

#include "core/base/mem.h"
#include "server/system/clock.h"
#include "server/tools/survey/library.h"

#include <jansson.h>
#include <stdio.h>

/* Redis runs a whole batch before it turns to another client. */
enum { BATCH_SIZE = 256 };

struct open_question {
    struct open_question *next;
    struct question question;
    char text[]; /* The request's form, a NUL, and the key. */
};

struct database *database_new(int64_t number)
{
    struct database *database = mem_alloc(sizeof *database);
    *database = (struct database){.number = number,
                                  .indexes = buffer_check_allocation(json_object()),
                                  .claimed = buffer_check_allocation(json_object())};
    return database;
}

void database_free(struct database *database)
{
    for (size_t i = 0; i < database->count; i++) {
        mem_free(database->queues[i]->trend);
        mem_free(database->queues[i]);
    }
    mem_free(database->queues);
    json_decref(database->indexes);
    json_decref(database->claimed);
    mem_free(database);
}

void database_ask(struct database *database, struct question question, const char *format, ...)
{
    char form[160];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(form, sizeof form, format, arguments);
    va_end(arguments);

    size_t size = strlen(form) + 1;
    struct open_question *open = mem_alloc(sizeof *open + size + question.key.length);
    memcpy(open->text, form, size);
    if (question.key.length > 0)
        memcpy(open->text + size, question.key.data, question.key.length);
    question.key.data = open->text + size;
    open->question = question;
    open->next = NULL;
    *(database->open++ > 0 ? &database->last->next : &database->first) = open;
    database->last = open;
}

void database_give_up(struct database *database, const struct question *question)
{
    *(question->queue ? &question->queue->missing : &database->missing_for_all) |=
        question->at_stake;
}

/* A key of another type, or one that has just gone, is no fault of the server or the user. */
static bool is_refusal(const char *error)
{
    struct slice text = slice_of(error);
    return !slice_take_prefix(&text, "WRONGTYPE") && !slice_take_prefix(&text, "ERR no such key");
}

static void take_answer(struct database *database)
{
    struct open_question *open = database->first;
    database->first = open->next;
    database->open--;
    struct answer *answer = remote_take(database->remote);
    const char *error = answer_error(answer);
    if (answer && !error)
        open->question.handle(database, &open->question, answer);
    else
        database_give_up(database, &open->question);
    if (error && is_refusal(error) && !*database->refusal)
        snprintf(database->refusal, sizeof database->refusal, "%s", error);
    answer_free(answer);
    mem_free(open);
}

void database_settle(struct database *database, size_t most_open)
{
    while (database->open > most_open) {
        size_t batch = MIN(database->open, BATCH_SIZE);
        const struct open_question *open = database->first;
        for (size_t i = 0; i < batch; i++, open = open->next)
            remote_queue(database->remote, open->text, &open->question.key);
        for (size_t i = 0; i < batch; i++)
            take_answer(database);
    }
}

static struct buffer identify(const struct library *library, struct slice name, struct slice stem)
{
    struct buffer identity = {0};
    buffer_printf(&identity, "%p %zu ", (const void *)library, name.length);
    buffer_append(&identity, name.data, name.length);
    buffer_append(&identity, stem.data, stem.length);
    return identity;
}

struct queue *database_find(const struct database *database, const struct library *library,
                            struct slice name, struct slice stem)
{
    struct buffer identity = identify(library, name, stem);
    const json_t *index = json_object_getn(database->indexes, identity.data, identity.length);
    buffer_free(&identity);
    return index ? database->queues[json_integer_value(index)] : NULL;
}

static struct queue *create_queue(struct database *database, const struct library *library,
                                  struct slice name, struct slice stem)
{
    struct queue *queue = mem_alloc(sizeof *queue + name.length + stem.length);
    char *text = (char *)(queue + 1);
    *queue =
        (struct queue){.library = library,
                       .database = database->number,
                       .name = {memcpy(text, name.data, name.length), name.length},
                       .stem = {memcpy(text + name.length, stem.data, stem.length), stem.length}};

    struct buffer identity = identify(library, name, stem);
    json_object_setn_new_nocheck(database->indexes, identity.data, identity.length,
                                 json_integer((json_int_t)database->count));
    buffer_free(&identity);
    size_t size = (database->count + 1) * sizeof *database->queues;
    if (size > mem_size(database->queues))
        database->queues = mem_resize(database->queues, 2 * size);
    if (library->claim)
        library->claim(database, queue);
    return database->queues[database->count++] = queue;
}

struct queue *database_add(struct database *database, const struct library *library,
                           struct slice name, struct slice stem)
{
    struct queue *queue = database_find(database, library, name, stem);
    queue = queue ? queue : create_queue(database, library, name, stem);
    queue->seen_ms = clock_steady_ms();
    return queue;
}

void database_claim(struct database *database, struct slice stem, const char *suffix)
{
    struct buffer text = {0};
    struct slice key = name_join(&text, "", stem, suffix);
    json_object_setn_new_nocheck(database->claimed, key.data, key.length, json_true());
    buffer_free(&text);
}

bool database_is_claimed(const struct database *database, struct slice key)
{
    return json_object_getn(database->claimed, key.data, key.length) != NULL;
}

struct slice name_join(struct buffer *into, const char *prefix, struct slice name,
                       const char *suffix)
{
    into->length = 0;
    buffer_printf(into, "%s", prefix);
    buffer_append(into, name.data, name.length);
    buffer_printf(into, "%s", suffix);
    return (struct slice){into->data, into->length};
}

bool name_take_suffix(struct slice *name, const char *suffix)
{
    size_t length = strlen(suffix);
    if (name->length < length || memcmp(name->data + name->length - length, suffix, length) != 0)
        return false;
    name->length -= length;
    return true;
}
