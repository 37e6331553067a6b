/* A long list as a member of cold storage: it turns runs of the list's chunks into blocks. */
#ifndef CORE_LIST_PACKER_H
#define CORE_LIST_PACKER_H

#include "core/list/rope.h"

/* A step of a pass, as a struct cold_kind has it. */
enum cold_progress compressor_step(struct cold_member *member, enum cold_urgency urgency,
                                   size_t *tried);
/* Compress all of the middle now. */
void packer_finish(struct rope *rope);

/* The rope has open chunks that its passes must not miss. */
void compressor_schedule(struct rope *rope);
/* Act on the rope's news, which are of a write at or near element `index`. */
void compressor_handle_events(struct rope *rope, size_t index);
/* A block for the rope, or NULL if the listpack is to stay as it is. */
struct entry *compressor_make_block(struct rope *rope, const uint8_t *lp);

#endif
