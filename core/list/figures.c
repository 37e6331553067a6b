#include "core/list/figures.h"

#include "core/base/mem.h"
#include "core/list/rope.h"

struct list_figures list_figures(const struct entry *list)
{
    struct list_figures figures = LIST_NO_FIGURES;
    figures.memory = mem_size(list);
    if (!list->boxed)
        return figures;
    const struct rope *rope = entry_box(list);
    const struct flow *flow = &rope->flow;
    figures.memory += mem_size(rope) + mem_size(rope->sample) + tree_memory(&rope->chunks) +
                      rope->blocks.memory + rope->bytes - rope->blocks.element_bytes;
    figures.spilled_bytes = rope->blocks.spilled_bytes;
    if (flow->added != flow->inherited || flow->added != rope->length) {
        figures.added = (int64_t)(flow->added - flow->inherited);
        figures.removed = (int64_t)(flow->added - rope->length);
    }
    if (flow->begun_ms)
        figures.counted_since_ms = flow->begun_ms;
    bool is_stack =
        rope->has_drained && rope->near_end == rope->growing_end && flow->added != flow->inherited;
    if (!is_stack)
        flow_oldest_ms(flow, rope->length, &figures.oldest_ms);
    return figures;
}

size_t list_note_change(const struct entry *list, int64_t now_ms)
{
    if (!list->boxed)
        return packed_count(list);
    struct rope *rope = entry_box(list);
    flow_note_time(&rope->flow, rope->length, now_ms);
    return rope->length;
}

void list_forget_times(const struct entry *list)
{
    struct rope *rope = list->boxed ? entry_box(list) : NULL;
    if (rope)
        flow_restart(&rope->flow, rope->length);
}
