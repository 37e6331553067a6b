#include "server/engine/kept_scripts.h"

#include "core/base/hash.h"
#include "core/base/mem.h"

#include <sha1.h>

void script_digest(struct slice text, char sha[SCRIPT_SHA_DIGITS + 1])
{
    SHA1Data((const uint8_t *)text.data, text.length, sha);
}

bool script_digest_parse(struct slice text, char sha[SCRIPT_SHA_DIGITS + 1])
{
    if (text.length != SCRIPT_SHA_DIGITS)
        return false;
    for (size_t i = 0; i < SCRIPT_SHA_DIGITS; i++)
        sha[i] = (char)(text.data[i] | (text.data[i] >= 'A' ? 'a' - 'A' : 0));
    sha[SCRIPT_SHA_DIGITS] = '\0';
    return true;
}

struct kept_script *kept_scripts_find(const struct kept_scripts *scripts, struct slice sha)
{
    char lower[SCRIPT_SHA_DIGITS + 1];
    if (!script_digest_parse(sha, lower))
        return NULL;
    sha.data = lower;
    return table_find_box(&scripts->by_sha, sha);
}

struct kept_script *kept_scripts_find_text(const struct kept_scripts *scripts, struct slice text)
{
    char sha[SCRIPT_SHA_DIGITS + 1];
    script_digest(text, sha);
    return kept_scripts_find(scripts, slice_of(sha));
}

struct kept_script *kept_scripts_add(struct kept_scripts *scripts, struct slice text)
{
    char sha[SCRIPT_SHA_DIGITS + 1];
    script_digest(text, sha);
    struct kept_script *script = kept_scripts_find(scripts, slice_of(sha));
    if (script)
        return script;
    MEM_UNCOUNTED_IN_SCOPE();
    script = mem_alloc(sizeof *script + text.length);
    *script = (struct kept_script){{memcpy(script + 1, text.data, text.length), text.length}};
    table_add(&scripts->by_sha, entry_new_boxed(slice_of(sha), ENTRY_STRING, script),
              hash_of(slice_of(sha)));
    buffer_append(&scripts->texts, &script->text, sizeof script->text);
    scripts->bytes += text.length;
    return script;
}

void kept_scripts_collect(struct slice text, void *scripts)
{
    kept_scripts_add(scripts, text);
}

void kept_scripts_clear(struct kept_scripts *scripts)
{
    table_release(&scripts->by_sha, &(size_t){SIZE_MAX}, table_free_boxed, NULL);
    buffer_free(&scripts->texts);
    scripts->bytes = 0;
}
