/* struct answer_reader and struct answer are hiredis's redisReader and redisReply. */
#include "proto/answer.h"

#include "proto/buffer.h"

#include <hiredis.h>

struct answer_reader *answer_reader_new(void)
{
    return buffer_check_allocation(redisReaderCreate());
}

void answer_reader_free(struct answer_reader *reader)
{
    redisReaderFree((redisReader *)reader);
}

void answer_reader_feed(struct answer_reader *reader, const char *data, size_t length)
{
    redisReaderFeed((redisReader *)reader, data, length);
}

bool answer_reader_next(struct answer_reader *reader, struct answer **answer)
{
    void *reply = NULL;
    bool is_valid = redisReaderGetReply((redisReader *)reader, &reply) == REDIS_OK;
    *answer = reply;
    return is_valid;
}

void answer_free(struct answer *answer)
{
    freeReplyObject(answer);
}

/* Returns the answer as a redisReply if it has this type, or else NULL. */
static const redisReply *as(const struct answer *answer, int type)
{
    const redisReply *reply = (const redisReply *)answer;
    return reply && reply->type == type ? reply : NULL;
}

const char *answer_error(const struct answer *answer)
{
    const redisReply *reply = as(answer, REDIS_REPLY_ERROR);
    return reply ? reply->str : NULL;
}

struct request_arg answer_text(const struct answer *answer)
{
    const redisReply *reply = as(answer, REDIS_REPLY_STRING);
    reply = reply ? reply : as(answer, REDIS_REPLY_STATUS);
    return reply ? (struct request_arg){reply->str, reply->len} : (struct request_arg){"", 0};
}

int64_t answer_integer(const struct answer *answer)
{
    const redisReply *reply = as(answer, REDIS_REPLY_INTEGER);
    return reply ? reply->integer : 0;
}

bool answer_is_integer(const struct answer *answer)
{
    return as(answer, REDIS_REPLY_INTEGER) != NULL;
}

size_t answer_count(const struct answer *answer)
{
    const redisReply *reply = as(answer, REDIS_REPLY_ARRAY);
    return reply ? reply->elements : 0;
}

const struct answer *answer_at(const struct answer *answer, size_t index)
{
    return index < answer_count(answer)
               ? (const struct answer *)((const redisReply *)answer)->element[index]
               : NULL;
}

const struct answer *answer_field(const struct answer *answer, const char *name)
{
    for (size_t i = 0; i < answer_count(answer); i += 2)
        if (strcmp(answer_text(answer_at(answer, i)).data, name) == 0)
            return answer_at(answer, i + 1);
    return NULL;
}
