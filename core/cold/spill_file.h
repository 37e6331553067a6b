/* The interface of the spill file, which holds spilled blocks and values. core/ does no file I/O,
 * so the program that uses it supplies the implementation. */
#ifndef CORE_COLD_SPILL_FILE_H
#define CORE_COLD_SPILL_FILE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define COLD_SPILL_MOST_BYTES (UINT64_C(1) << 48)

/* Where some bytes are in the file. */
struct cold_place {
    uint64_t start;
    size_t size;
};

/* `put` and `get` return NULL on success, or else the reason for the failure. */
struct cold_spill_file {
    /* Writes `size` bytes, and sets *start. */
    const char *(*put)(struct cold_spill_file *file, const void *data, size_t size,
                       uint64_t *start);
    /* Like `put`, for several concatenated values. Each then starts at *start plus its offset in
     * `data`. Returns false if the caller should `put` them one by one instead. */
    bool (*put_batch)(struct cold_spill_file *file, const void *data, size_t size, uint64_t *start);
    /* With `in_bulk`, may also read what lies nearby, and serve later calls from that. */
    const char *(*get)(struct cold_spill_file *file, struct cold_place place, void *data,
                       bool in_bulk);
    /* Releases the space of data that is no longer needed. */
    void (*drop)(struct cold_spill_file *file, struct cold_place place);
    /* Whether the bytes keep the free space around them from being given back. */
    bool (*is_stranded)(struct cold_spill_file *file, struct cold_place place);
    /* Writes a place's verified bytes to a better place if there is one, with a backup if that is
     * wanted, and releases the old place. Returns where they now start. */
    uint64_t (*move)(struct cold_spill_file *file, struct cold_place place, const void *data);
    /* Whether a file can refer to the bytes by their place alone. */
    bool (*can_refer_to)(struct cold_spill_file *file, struct cold_place place);
    /* Marks a place as in use, because a file that is being loaded refers to it. Returns false if
     * it already is, or lies outside the spill file. */
    bool (*claim)(struct cold_spill_file *file, struct cold_place place);
    /* Called before a write depends on some bytes. If it returns true, `back_up` gets them. */
    bool (*wants_backup)(struct cold_spill_file *file, struct cold_place place);
    void (*back_up)(struct cold_spill_file *file, struct cold_place place, const void *data);
    /* A hint that `get` will soon be called for these bytes. */
    void (*prefetch)(struct cold_spill_file *file, struct cold_place place);
};

#endif
