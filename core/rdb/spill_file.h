/* How a native file names the spill file that it refers to. */
#ifndef CORE_RDB_SPILL_FILE_H
#define CORE_RDB_SPILL_FILE_H

#include <stdint.h>

struct rdb_spill_file {
    uint64_t number; /* 0 if there is no such file. */
    uint64_t size;   /* Every place that is referred to ends at or before this offset. */
};

#endif
