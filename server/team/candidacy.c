#include "server/team/candidacy.h"

#include "core/base/hash.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

void candidacy_stand(struct candidacy *candidacy)
{
    if (!*candidacy->token)
        snprintf(candidacy->token, sizeof candidacy->token, "%016" PRIx64, hash_secret());
}

void candidacy_resign(struct candidacy *candidacy)
{
    *candidacy->token = '\0';
    candidacy->is_in_sync = false;
}

void candidacy_note_link_up(struct candidacy *candidacy)
{
    candidacy->has_followed = true;
}

void candidacy_note_new_stream(struct candidacy *candidacy)
{
    candidacy->is_in_sync &= candidacy->upstream != UPSTREAM_REPLICA;
}

void candidacy_note_token(struct candidacy *candidacy, struct slice token, bool has_joined)
{
    if (*candidacy->token && slice_is(token, candidacy->token))
        candidacy->is_in_sync = has_joined;
}

void candidacy_presume_in_sync(struct candidacy *candidacy)
{
    candidacy->is_in_sync = *candidacy->token != '\0';
}

bool token_parse(struct slice text, char token[TOKEN_DIGITS + 1])
{
    size_t digits = 0;
    while (digits < text.length && isxdigit((unsigned char)text.data[digits]))
        digits++;
    if (digits != text.length || (digits != 0 && digits != TOKEN_DIGITS))
        return false;
    snprintf(token, TOKEN_DIGITS + 1, "%.*s", (int)digits, text.data);
    return true;
}
