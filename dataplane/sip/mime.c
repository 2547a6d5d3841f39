#include "dataplane/sip/mime.h"

#define MAX_BOUNDARY 70

/* If `text` starts with a boundary line, moves `parts` past it. */
static bool take_boundary(struct str text, struct mime_parts *parts)
{
    if (!str_starts(text, STR("--")) || !str_starts(str_skip(text, 2), parts->boundary))
        return false;
    text = str_skip(text, 2 + parts->boundary.len);
    if (str_starts(text, STR("--"))) {
        parts->closed = true;
        return true;
    }
    while (text.len && (*text.p == ' ' || *text.p == '\t'))
        text = str_skip(text, 1);
    if (!str_starts(text, STR("\r\n")))
        return false;
    parts->rest = str_skip(text, 2);
    return true;
}

/* Finds the next boundary line and moves past it. Returns the CRLF before it, or NULL. */
static const char *find_boundary(struct mime_parts *parts)
{
    const char *end = str_end(parts->rest);

    for (const char *p = parts->rest.p; (p = memmem(p, (size_t)(end - p), "\r\n--", 4)); p += 4)
        if (take_boundary(str_range(p + 2, end), parts))
            return p;
    return NULL;
}

bool mime_parts_of(struct str type, struct str body, struct mime_parts *parts)
{
    if (!body.len || !str_starts_nocase(type, STR("multipart/")))
        return false;
    *parts = (struct mime_parts){.boundary = sip_find_param(type, STR("boundary")), .rest = body};
    if (!parts->boundary.len || parts->boundary.len > MAX_BOUNDARY)
        return false;
    return take_boundary(body, parts) || find_boundary(parts);
}

bool mime_next_part(struct mime_parts *parts, struct mime_part *part)
{
    const char *start = parts->rest.p;
    const char *end = parts->closed ? NULL : find_boundary(parts);

    if (!end)
        return false;
    part->text = str_range(start, end);
    const char *blank = start;
    if (!str_starts(part->text, STR("\r\n"))) {
        blank = memmem(start, part->text.len, "\r\n\r\n", 4);
        blank = blank ? blank + 2 : end;
    }
    part->headers = str_range(start, blank);
    part->content = str_range(blank < end ? blank + 2 : end, end);
    return true;
}

struct str mime_cut_header(struct str *headers, struct str *name, struct str *value)
{
    const char *start = headers->p;

    do
        str_cut(headers, '\n');
    while (headers->len && (*headers->p == ' ' || *headers->p == '\t'));
    struct str line = str_range(start, headers->p);
    struct str rest = line;
    *name = str_trim(str_cut(&rest, ':'));
    *value = str_trim(rest);
    return line;
}

struct str mime_header(struct str headers, struct str name)
{
    while (headers.len) {
        struct str found;
        struct str value;
        mime_cut_header(&headers, &found, &value);
        if (str_eq_nocase(found, name))
            return value;
    }
    return STR_NONE;
}
