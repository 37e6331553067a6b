#include "core/cold/lines.h"

#include "core/base/mem.h"
#include "core/cold/codec.h"
#include "core/cold/policy.h"
#include "core/cold/training.h"

#include <assert.h>

enum {
    LEAST_ROOM = 64,
    ROUNDS_TO_WAIT = 2,
    OVERDUE_AFTER = ROUNDS_TO_WAIT + 1,
    MOST_MISFITS = CODEC_MOST_SKIPPED + MOST_SAMPLES,
    MOST_RETRIED_AT_ONCE = 2 << 10, /* Bytes. A new dictionary can make thousands of retries due. */
    MOST_TO_SPILL = 4096,
    SCANNED_PER_STEP = 32,
    MOST_SIFTED = 8192, /* In one step. */
    LOOK_AHEAD = 4,
    WORK_OF_LOOKUP = 64,

    MOST_YOUNG_WEIGHT = 512 << 10,
    BURST_SHARE = 8,    /* Of that, which goes at once, while zstd is in the processor's caches. */
    YOUNG_SHARE = 32,   /* Of the memory limit. */
    LEAST_WEIGHT = 256, /* A small value may yet grow. */
    PAGE = 4096,
    LARGE_DISCOUNT = 64, /* The hole that a large value leaves goes back to the system. */
    LEAST_HOT_WEIGHT = 8 << 20,
    HOT_SHARE_OF_DATA = 8,
    HOT_SHARE_OF_LIMIT = 4,
    LEAST_HOT_VALUES = 4, /* However large they are, so many fit the line. */
};

/* Handles */

static void move_to(struct handle *handle, struct chain *chain)
{
    if (handle->chain)
        chain_remove(handle->chain, &handle->link);
    if (chain)
        chain_append(chain, &handle->link);
    handle->chain = chain;
    handle->cursor = 0;
    handle->needs_another_scan = false;
}

static struct handle *first_in(const struct chain *chain)
{
    return CHAIN_ITEM(chain->first, struct handle, link);
}

static struct handle *handle_of(struct holder *holder)
{
    if (!holder->handle) {
        holder->handle = mem_alloc(sizeof *holder->handle);
        *holder->handle = (struct handle){.holder = holder, .users = 1};
        move_to(holder->handle, &holder->cold->lines.at_rest);
    }
    return holder->handle;
}

static void let_go(struct handle *handle)
{
    if (--handle->users == 0)
        mem_free(handle);
}

void lines_close(struct holder *holder)
{
    move_to(holder->handle, NULL);
    holder->handle->holder = NULL;
    let_go(holder->handle);
    holder->handle = NULL;
}

/* Lines */

static struct ticket *ticket_at(const struct line *line, size_t index)
{
    return &line->ring[(line->first + index) & (line->room - 1)];
}

static void resize(struct line *line, size_t room)
{
    assert(room >= line->count);
    struct ticket *ring = room > 0 ? mem_alloc_aside(room * sizeof *ring) : NULL;
    for (size_t i = 0; i < line->count; i++)
        ring[i] = *ticket_at(line, i);
    mem_free(line->ring);
    *line = (struct line){ring, room, 0, line->count, line->weight};
}

static void push(struct line *line, struct ticket ticket)
{
    if (line->count == line->room)
        resize(line, MAX(2 * line->room, LEAST_ROOM));
    *ticket_at(line, line->count++) = ticket;
    line->weight += ticket.weight;
    ticket.handle->users++;
}

/* The caller lets go of its handle. */
static struct ticket pop(struct line *line)
{
    struct ticket ticket = *ticket_at(line, 0);
    line->first++;
    line->count--;
    line->weight -= ticket.weight;
    return ticket;
}

static bool has_waited(const struct lines *lines, const struct line *line, uint32_t rounds)
{
    return line->count > 0 && lines->round - ticket_at(line, 0)->round >= rounds;
}

/* NULL if the value is gone. */
static struct entry **find(struct ticket ticket)
{
    struct holder *holder = ticket.handle->holder;
    struct entry **ref = holder ? holder->kind->find(holder, ticket.tag) : NULL;
    return ref && !(*ref)->boxed ? ref : NULL;
}

static void expect(struct ticket ticket)
{
    struct holder *holder = ticket.handle->holder;
    if (holder && holder->kind->expect)
        holder->kind->expect(holder, ticket.tag);
}

/* Entering */

static size_t most_young_weight(const struct cold *cold)
{
    size_t limit = cold->settings.memory_limit;
    return limit > 0 ? MIN(limit / YOUNG_SHARE, MOST_YOUNG_WEIGHT) : MOST_YOUNG_WEIGHT;
}

static size_t most_hot_near_limit(const struct cold *cold)
{
    size_t limit = cold->settings.memory_limit;
    size_t by_data = MAX(mem_counted() / HOT_SHARE_OF_DATA, LEAST_HOT_WEIGHT);
    return limit > 0 ? MIN(limit / HOT_SHARE_OF_LIMIT, by_data) : by_data;
}

/* Hot values are compressed only when memory is needed, since each would soon be opened again. */
static size_t most_hot_weight(const struct cold *cold)
{
    return cold->loading || cold_is_near_limit(cold) ? most_hot_near_limit(cold) : SIZE_MAX;
}

/* Near the limit, other values are spilled to make room for those that are read all the time. */
bool lines_have_room_to_open(const struct cold *cold, size_t bytes)
{
    size_t limit = cold->settings.memory_limit;
    if (limit == 0)
        return cold_has_room_to_warm(cold);
    size_t counted = mem_counted(), hot = cold->lines.hot.weight + bytes;
    return counted + bytes <= limit - limit / HOT_SHARE_OF_LIMIT ||
           (hot <= most_hot_near_limit(cold) &&
            (counted + bytes <= limit || cold->settings.spills) && counted <= limit);
}

static size_t weight_of(const struct cold *cold, const struct entry *entry, bool is_hot)
{
    size_t bytes = MAX(lp_size(entry_payload(entry)) + entry->back, LEAST_WEIGHT);
    if (is_hot)
        return MIN(bytes, most_hot_weight(cold) / LEAST_HOT_VALUES);
    return bytes <= PAGE || cold_is_hurried(cold) ? bytes : PAGE + bytes / LARGE_DISCOUNT;
}

/* A job that is opened is mostly deleted soon after. Their tickets need not pile up. */
static void drop_useless(struct line *line)
{
    for (size_t left = line->count; left > 0; left--) {
        struct ticket ticket = pop(line);
        if (find(ticket))
            push(line, ticket);
        let_go(ticket.handle);
    }
    if (line->count > line->room / 2)
        resize(line, 2 * line->room);
}

void lines_enter(struct holder *holder, struct entry *entry, struct tag tag, bool is_hot)
{
    struct lines *lines = &holder->cold->lines;
    uint32_t weight = (uint32_t)weight_of(holder->cold, entry, is_hot);
    if (!value_is_settled(entry))
        entry->state = value_idle_since(lines->round) & 7;
    if (is_hot && lines->hot.count == lines->hot.room && lines->hot.room <= MOST_SIFTED)
        drop_useless(&lines->hot);
    push(is_hot ? &lines->hot : &lines->young,
         (struct ticket){handle_of(holder), tag, weight, lines->round});
    lines->may_be_behind = true;
}

static void leave_to_scan(struct lines *lines, struct handle *handle)
{
    if (handle->chain == &lines->at_rest)
        move_to(handle, &lines->scanned_to_spill);
    else
        handle->needs_another_scan |=
            handle->cursor != 0 && handle->chain == &lines->scanned_to_spill;
}

void lines_offer(struct holder *holder, struct tag tag)
{
    struct lines *lines = &holder->cold->lines;
    if (!holder->kind->spills)
        handle_of(holder); /* For lines_retry(). */
    else if (!holder->cold->settings.spills || lines->to_spill.count >= MOST_TO_SPILL)
        leave_to_scan(lines, handle_of(holder));
    else
        push(&lines->to_spill, (struct ticket){handle_of(holder), tag});
}

/* Compressing */

void lines_replace(struct holder *holder, struct entry **ref, struct entry *twin)
{
    if (holder->kind->repoint)
        holder->kind->repoint(holder, *ref, twin);
    cold_value_free(holder->cold, *ref);
    *ref = twin;
}

static void remember_misfit(struct cold *cold, struct ticket ticket)
{
    struct lines *lines = &cold->lines;
    if (lines->misfits.count == MOST_MISFITS) {
        let_go(pop(&lines->misfits).handle);
        lines->misfits_due -= lines->misfits_due > 0;
    }
    push(&lines->misfits, ticket);
}

/* `plain` is the value or its twin. The value stays as it is unless that makes it smaller. A retry
 * that gains nothing is the last, so retries come to an end whatever dictionaries are made. */
static void compress(struct cold *cold, struct ticket ticket, struct entry **ref,
                     const struct entry *plain, bool is_retry, size_t *work)
{
    struct holder *holder = ticket.handle->holder;
    struct lines *lines = &cold->lines;
    bool is_misfit;
    struct entry *twin = cold_value_compress(cold, plain, &is_misfit);
    *work += MIN(lp_size(entry_payload(plain)), VALUE_MOST_COMPRESSED);
    uint64_t ever = cold->values.codec ? codec_dictionaries_ever(cold->values.codec) : 0;
    if (ever != lines->dictionaries_ever) {
        lines->dictionaries_ever = ever;
        lines->misfits_due = lines->misfits.count;
    }
    bool gains = twin && (!value_is_cold(*ref) || mem_size(twin) < mem_size(*ref));
    if (is_misfit && (gains || !is_retry))
        remember_misfit(cold, ticket);
    if (gains)
        lines_replace(holder, ref, twin);
    else if (twin)
        cold_value_free(cold, twin);
}

static void settle(struct cold *cold, struct ticket ticket, struct entry **ref, size_t *work)
{
    if (!value_is_settled(*ref)) {
        bool takes_part = cold_takes(cold, *ref);
        (*ref)->state = takes_part ? VALUE_STUBBORN : VALUE_PLAIN;
        if (takes_part && cold->settings.compresses)
            compress(cold, ticket, ref, *ref, false, work);
    }
    if (cold_value_is_spillable(cold, *ref))
        lines_offer(ticket.handle->holder, ticket.tag);
}

/* The ticket of an earlier value with the same tag must not cut short this one's wait. */
static bool is_ticket_of(struct ticket ticket, const struct entry *entry)
{
    return value_is_idle(entry) ? entry->state == value_idle_since(ticket.round)
                                : entry->state != VALUE_PLAIN;
}

/* With `spares_used`, a value that has been used meanwhile goes to the end of the hot line. */
static bool move_on(struct cold *cold, struct line *line, bool spares_used, size_t *work)
{
    if (line->count > LOOK_AHEAD)
        expect(*ticket_at(line, LOOK_AHEAD));
    struct ticket ticket = pop(line);
    struct entry **ref = find(ticket);
    *work += WORK_OF_LOOKUP;
    if (ref && spares_used && (*ref)->state == VALUE_USED)
        lines_enter(ticket.handle->holder, *ref, ticket.tag, true);
    else if (ref && is_ticket_of(ticket, *ref))
        settle(cold, ticket, ref, work);
    if (ref && cold->lines.is_overflowing && value_is_cold(*ref))
        cold->lines.rounds_of_rush = ROUNDS_TO_WAIT;
    let_go(ticket.handle);
    return true;
}

static bool retry_misfit(struct cold *cold, size_t *work)
{
    struct ticket ticket = pop(&cold->lines.misfits);
    struct entry **ref = cold->settings.compresses ? find(ticket) : NULL;
    cold->lines.misfits_due--;
    *work += WORK_OF_LOOKUP;
    if (ref && (*ref)->state == VALUE_STUBBORN) {
        compress(cold, ticket, ref, *ref, true, work);
    } else if (ref && cold_value_holds_retired_dictionary(cold, *ref)) {
        lines_replace(ticket.handle->holder, ref, cold_value_unpack_in_memory(cold, *ref));
        settle(cold, ticket, ref, work);
    } else if (ref && (*ref)->state == VALUE_COMPRESSED) {
        struct entry *plain = cold_value_unpack_in_memory(cold, *ref);
        compress(cold, ticket, ref, plain, true, work);
        mem_free(plain);
    }
    let_go(ticket.handle);
    return true;
}

/* Scans */

/* A step of a holder's scan. True if that has ended. */
static bool scan_some(struct handle *handle, table_visitor *visit, size_t *work)
{
    for (size_t left = SCANNED_PER_STEP; left > 0; left--) {
        *work += WORK_OF_LOOKUP;
        handle->cursor = handle->holder->kind->scan(handle->holder, handle->cursor, visit, handle);
        if (handle->cursor == 0)
            return true;
    }
    return false;
}

static void retry_if_needed(struct entry *entry, void *context)
{
    struct handle *handle = context;
    struct holder *holder = handle->holder;
    struct lines *lines = &holder->cold->lines;
    if (entry->state == VALUE_STUBBORN) {
        entry->state = VALUE_PLAIN;
        lines_enter(holder, entry, holder->kind->tag_of(entry), false);
    } else if (cold_value_holds_retired_dictionary(holder->cold, entry)) {
        remember_misfit(holder->cold, (struct ticket){handle, holder->kind->tag_of(entry)});
        lines->misfits_due = lines->misfits.count;
        lines->may_be_behind = true;
    }
}

static bool scan_to_retry(struct lines *lines, size_t *work)
{
    struct handle *handle = first_in(&lines->scanned_to_retry);
    if (handle && scan_some(handle, retry_if_needed, work))
        move_to(handle, handle->holder->kind->spills ? &lines->scanned_to_spill : &lines->at_rest);
    return handle != NULL;
}

static void queue_if_spillable(struct entry *entry, void *context)
{
    struct handle *handle = context;
    struct cold *cold = handle->holder->cold;
    if (cold_value_is_spillable(cold, entry))
        push(&cold->lines.to_spill, (struct ticket){handle, handle->holder->kind->tag_of(entry)});
}

static bool scan_to_spill(struct lines *lines, size_t *work)
{
    struct handle *handle = first_in(&lines->scanned_to_spill);
    if (handle && scan_some(handle, queue_if_spillable, work))
        move_to(handle, handle->needs_another_scan ? &lines->scanned_to_spill : &lines->at_rest);
    return handle != NULL;
}

/* Spilling */

struct batch {
    struct entry **refs[VALUES_PER_BATCH];
    size_t count, bytes;
    size_t tickets; /* That were looked at, from the start of the line. */
};

/* A value may have two tickets. */
static bool is_in_batch(const struct batch *batch, struct entry **ref)
{
    for (size_t i = 0; i < batch->count; i++)
        if (batch->refs[i] == ref)
            return true;
    return false;
}

static void gather(const struct cold *cold, struct batch *batch)
{
    const struct line *line = &cold->lines.to_spill;
    batch->count = batch->bytes = 0;
    for (batch->tickets = 0; batch->tickets < MIN(line->count, VALUES_PER_BATCH);
         batch->tickets++) {
        struct entry **ref = find(*ticket_at(line, batch->tickets));
        if (!ref || !cold_value_is_spillable(cold, *ref) || is_in_batch(batch, ref))
            continue;
        size_t size = lp_size(entry_payload(*ref));
        if (batch->count > 0 && batch->bytes + size > VALUE_BATCH_BYTES)
            return;
        batch->refs[batch->count++] = ref;
        batch->bytes += size;
    }
}

bool lines_spill(struct cold *cold, size_t *work)
{
    struct lines *lines = &cold->lines;
    if (lines->to_spill.count < VALUES_PER_BATCH / 4 &&
        (scan_to_spill(lines, work) || scan_to_retry(lines, work)) && lines->to_spill.count == 0)
        return true;
    if (lines->to_spill.count == 0)
        return false;
    struct batch batch;
    gather(cold, &batch);
    *work += batch.tickets * WORK_OF_LOOKUP + batch.bytes / 4;
    if (!cold_values_spill(cold, batch.refs, batch.count))
        return false;
    while (batch.tickets-- > 0)
        let_go(pop(&lines->to_spill).handle);
    return true;
}

/* Steps */

bool lines_keep_up(struct cold *cold, size_t *work)
{
    struct lines *lines = &cold->lines;
    if (lines->misfits_due > 0 && *work < MOST_RETRIED_AT_ONCE)
        return retry_misfit(cold, work);
    size_t most = most_young_weight(cold);
    lines->is_overflowing =
        lines->young.weight > (lines->is_overflowing ? most - most / BURST_SHARE : most);
    if (lines->is_overflowing)
        return move_on(cold, &lines->young, false, work);
    if (lines->hot.count > 0 && (lines->hot.weight > most_hot_weight(cold) ||
                                 has_waited(lines, &lines->hot, OVERDUE_AFTER)))
        return move_on(cold, &lines->hot, true, work);
    lines->may_be_behind = lines->misfits_due > 0;
    return false;
}

bool lines_work(struct cold *cold, size_t *work)
{
    struct lines *lines = &cold->lines;
    if (lines->may_be_behind && lines_keep_up(cold, work))
        return true;
    if (has_waited(lines, &lines->young, ROUNDS_TO_WAIT))
        return move_on(cold, &lines->young, true, work);
    if (has_waited(lines, &lines->hot, ROUNDS_TO_WAIT))
        return move_on(cold, &lines->hot, true, work);
    return scan_to_retry(lines, work);
}

bool lines_cool_early(struct cold *cold, size_t *work)
{
    struct lines *lines = &cold->lines;
    if (lines->misfits_due > 0)
        return retry_misfit(cold, work);
    if (lines->young.count > 0)
        return move_on(cold, &lines->young, false, work);
    return scan_to_retry(lines, work) ||
           (lines->hot.count > 0 && move_on(cold, &lines->hot, true, work));
}

void lines_retry(struct lines *lines)
{
    if (lines->scanned_to_retry.first)
        first_in(&lines->scanned_to_retry)->cursor = 0;
    while (lines->at_rest.first)
        move_to(first_in(&lines->at_rest), &lines->scanned_to_retry);
    while (lines->scanned_to_spill.first)
        move_to(first_in(&lines->scanned_to_spill), &lines->scanned_to_retry);
}

/* Tickets of holders that are gone would otherwise keep their handles until the next use. */
static void tidy(struct line *line)
{
    while (line->count > 0 && !ticket_at(line, 0)->handle->holder)
        let_go(pop(line).handle);
    size_t room = line->count > 0 ? line->room : 0;
    while (room > LEAST_ROOM && line->count < room / 4)
        room /= 2;
    if (room != line->room)
        resize(line, room);
}

void lines_end_round(struct lines *lines)
{
    lines->round++;
    lines->rounds_of_rush -= lines->rounds_of_rush > 0;
    lines->may_be_behind = true;
    tidy(&lines->young);
    tidy(&lines->hot);
    tidy(&lines->to_spill);
    if (lines->misfits_due == 0)
        tidy(&lines->misfits);
    mem_free(lines->recent_reads);
    lines->recent_reads = NULL;
}

bool lines_are_settled(const struct lines *lines)
{
    return lines->young.count == 0 && lines->hot.count == 0 && lines->misfits_due == 0 &&
           !lines->scanned_to_retry.first;
}

void lines_free(struct lines *lines)
{
    lines->misfits_due = 0;
    lines_end_round(lines);
}
