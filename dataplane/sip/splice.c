#include "dataplane/sip/splice.h"

#include <assert.h>

void sip_splice_replace(struct sip_splice *splice, struct str old, struct str text)
{
    assert(splice->count < SIP_SPLICE_EDITS);
    unsigned at = splice->count++;
    /* Ordered by where they end, an insertion stays ahead of a cut that starts at its place. */
    for (; at > 0 && str_end(splice->edits[at - 1].old) > old.p; at--)
        splice->edits[at] = splice->edits[at - 1];
    splice->edits[at] = (struct sip_edit){old, text};
    splice->size = splice->size - old.len + text.len;
}

void sip_splice_commit(struct sip_splice *splice)
{
    assert(writer_ok(&splice->text));
    sip_splice_replace(splice, splice->open_old,
                       str_skip(written(&splice->text), splice->open_start));
}

ALWAYS_INLINE char *copy(char *out, struct str text, bool roughly)
{
    if (roughly)
        return copy_roughly(out, text.p, text.len);
    return text.len ? (char *)memcpy(out, text.p, text.len) + text.len : out;
}

ALWAYS_INLINE void copy_all(const struct sip_splice *splice, char *out, bool roughly)
{
    const char *from = splice->base.p;

    for (const struct sip_edit *edit = splice->edits; edit < splice->edits + splice->count;
         edit++) {
        out = copy(out, str_range(from, edit->old.p), roughly);
        out = copy(out, edit->text, roughly);
        from = str_end(edit->old);
    }
    copy(out, str_range(from, str_end(splice->base)), roughly);
}

void sip_splice_copy(const struct sip_splice *splice, char *out, size_t room)
{
    if (HAS_VECTORS && USUALLY(room >= splice->size + WINDOW))
        copy_all(splice, out, true);
    else
        copy_all(splice, out, false);
}

void sip_splice_put(const struct sip_splice *splice, struct writer *out)
{
    out->len += splice->size;
    if (writer_ok(out))
        sip_splice_copy(splice, out->buffer + out->len - splice->size, splice->size);
}
