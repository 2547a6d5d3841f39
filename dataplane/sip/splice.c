#include "dataplane/sip/splice.h"

#include <assert.h>

/* `text` is padded, if the splice says so. */
ALWAYS_INLINE void add_edit(struct sip_splice *splice, struct str old, struct str text)
{
    struct sip_edit *at = splice->edits + splice->count;

    assert(splice->count < SIP_SPLICE_EDITS);
    splice->count++;
    /* Ordered by where they end, an insertion stays ahead of a cut that starts at its place. */
    for (; at > splice->edits && RARELY(str_end(at[-1].old) > old.p); at--)
        *at = at[-1];
    *at = (struct sip_edit){old, text};
    splice->size = splice->size - old.len + text.len;
}

INLINED void sip_splice_replace(struct sip_splice *splice, struct str old, struct str text)
{
    if (text.len)
        splice->padded &= can_load(str_end(text) - 1, str_end(text), WINDOW);
    add_edit(splice, old, text);
}

INLINED void sip_splice_commit(struct sip_splice *splice)
{
    assert(writer_ok(&splice->text));
    add_edit(
        splice, splice->open_old,
        (struct str){splice->storage + splice->open_start, splice->text.len - splice->open_start});
}

static RARE void copy_exactly(const struct sip_splice *splice, char *out)
{
    struct writer writer = writer_on(out, splice->size);
    const char *from = splice->base.p;

    for (unsigned i = 0; i < splice->count; i++) {
        put(&writer, str_range(from, splice->edits[i].old.p));
        put(&writer, splice->edits[i].text);
        from = str_end(splice->edits[i].old);
    }
    put(&writer, str_range(from, str_end(splice->base)));
}

void sip_splice_copy(const struct sip_splice *splice, char *out, size_t room)
{
    if (!HAS_VECTORS || RARELY(!splice->padded || room < splice->size + PADDING)) {
        copy_exactly(splice, out);
        return;
    }

    const struct sip_edit *edits_end = splice->edits + splice->count;
    const char *from = splice->base.p;
    for (const struct sip_edit *edit = splice->edits; edit < edits_end; edit++) {
        struct sip_edit now = *edit;
        out = copy_roughly(out, from, (size_t)(now.old.p - from), PADDING);
        if (now.text.len)
            out = copy_roughly(out, now.text.p, now.text.len, WINDOW);
        from = str_end(now.old);
    }
    copy_roughly(out, from, (size_t)(str_end(splice->base) - from), PADDING);
}

void sip_splice_put(const struct sip_splice *splice, struct writer *out)
{
    out->len += splice->size;
    if (writer_ok(out))
        sip_splice_copy(splice, out->buffer + out->len - splice->size, splice->size);
}
