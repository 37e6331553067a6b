#include "tests/simulation/team/ledger.h"

#include <assert.h>

enum { MOST_RECORDS = 1 << 17 };

static struct record records[MOST_RECORDS];
static size_t record_count;

void ledger_clear(void)
{
    record_count = 0;
}

struct record *ledger_append(struct record *previous, enum record_kind kind)
{
    assert(record_count < MOST_RECORDS);
    records[record_count] = (struct record){kind, previous, offset_of(previous) + 1};
    return &records[record_count++];
}

bool ledger_has_writes(const struct record *data)
{
    while (data && data->kind != RECORD_WRITE)
        data = data->previous;
    return data != NULL;
}

size_t ledger_count_acknowledged(const struct record *data, const struct record *other)
{
    size_t count = 0;
    while (data && data != other) {
        if (other && other->offset > data->offset) {
            other = other->previous;
        } else {
            count += data->is_acknowledged;
            data = data->previous;
        }
    }
    return count;
}
