#include "control/sip/css/wrap.h"

#include "control/base/clock.h"
#include "control/sip/css/parts.h"
#include "control/store/secret.h"
#include "dataplane/sip/fields.h"

#define URL_ID_BYTES 18
#define CONTENT_ID_BYTES 15

/* A body or a part, as it is to be stored and referred to. */
struct reference {
    struct content *content;
    GString *type;  /* the value of the Content-Type that refers to it */
    GString *inner; /* its own headers, and the blank line */
};

static void content_free(void *argument)
{
    struct content *content = argument;

    if (!content)
        return;
    g_free(content->id);
    g_free(content->type);
    g_free(content->sha1);
    text_free(content->bytes);
    g_free(content);
}

static void reference_clear(struct reference *reference)
{
    content_free(reference->content);
    text_free(reference->type);
    text_free(reference->inner);
}

static struct content *content_new(const struct wrap_order *order, unsigned index, struct str type,
                                   struct str bytes, const uint8_t fingerprint[KEYED_SIZE])
{
    g_autoptr(GString) input = text_copy((struct str){(const char *)fingerprint, KEYED_SIZE});
    GString *id = g_string_new(NULL);
    uint8_t code[KEYED_SIZE];

    g_string_append_printf(input, "%" G_GUINT64_FORMAT " %u", order->occasion, index);
    secret_sign(order->secret, "url", text_of(input), code);
    append_base64(id, code, URL_ID_BYTES);
    struct content content = {
        g_string_free(id, FALSE), text_dup(type),
        g_compute_checksum_for_data(G_CHECKSUM_SHA1, (const guchar *)bytes.p, bytes.len),
        text_copy(bytes)};
    return g_memdup2(&content, sizeof(content));
}

/* `headers` are the content's own, in MIME's long form. */
static struct reference refer(const struct wrap_order *order, unsigned index, struct str headers,
                              struct str bytes)
{
    struct str type = mime_header(headers, STR("Content-Type"));
    struct reference reference = {.type = g_string_new(NULL), .inner = g_string_new(NULL)};
    uint8_t fingerprint[KEYED_SIZE];

    secret_sign(order->secret, "content-id", bytes, fingerprint);
    reference.content = content_new(order, index, type, bytes, fingerprint);
    g_string_printf(reference.type,
                    "message/external-body;access-type=\"URL\";URL=\"%s/%s\";expiration=\"",
                    order->url, reference.content->id);
    append_date(reference.type, order->expires);
    g_string_append_printf(reference.type, "\";size=%zu;hash=%s", bytes.len,
                           reference.content->sha1);

    for (struct str rest = headers, name, value; rest.len;) {
        struct str line = str_trim(mime_cut_header(&rest, &name, &value));
        if (!str_eq_nocase(name, STR("Content-ID")) &&
            !str_eq_nocase(name, STR("Content-Length"))) {
            append(reference.inner, line);
            g_string_append(reference.inner, "\r\n");
        }
    }
    if (!mime_header(headers, STR("Content-Disposition")).p)
        g_string_append_printf(reference.inner, "Content-Disposition: %s\r\n",
                               mime_is(type, STR("application/sdp")) ? "session" : "render");
    g_string_append(reference.inner, "Content-ID: <");
    append_base64(reference.inner, fingerprint, CONTENT_ID_BYTES);
    g_string_append(reference.inner, "@sipweir>\r\n\r\n");
    return reference;
}

/* Content-ID is not among them: in a SIP header it is never added, changed or removed. */
static bool describes_body(const struct sip_msg *request, struct sip_field field)
{
    return field.id == SIP_H_CONTENT_TYPE || field.id == SIP_H_CONTENT_ENCODING ||
           (field.id != SIP_H_CONTENT_ID && field.id != SIP_H_CONTENT_LENGTH &&
            str_starts_nocase(sip_field_name(request, field), STR("Content-")));
}

/* The start line and the headers that stay. Those of the body go to `moved`, if it is given. */
static GString *copy_head(const struct sip_msg *request, const struct wrap_order *order,
                          GString *moved)
{
    GString *head = text_copy((struct str){request->text.p, request->headers_start});

    if (order->originate) {
        g_string_append(head, "Via: ");
        append(head, request->via.text);
        g_string_append(head, "\r\n");
    }
    for (struct sip_field field = {0}; sip_next_field(request, &field);) {
        if (moved && describes_body(request, field)) {
            append(moved, field.id == SIP_H_CONTENT_TYPE       ? STR("Content-Type")
                          : field.id == SIP_H_CONTENT_ENCODING ? STR("Content-Encoding")
                                                               : sip_field_name(request, field));
            g_string_append(moved, ": ");
            append(moved, sip_field_value(request, field));
            g_string_append(moved, "\r\n");
        } else if (field.id != SIP_H_CONTENT_LENGTH &&
                   !(order->originate && field.id == SIP_H_VIA)) {
            append(head, sip_field_line(request, field));
        }
    }
    return head;
}

static void finish(GString *head, struct str body)
{
    g_string_append_printf(head, "Content-Length: %zu\r\n\r\n", body.len);
    append(head, body);
}

static void move_whole(const struct sip_msg *request, const struct wrap_order *order,
                       struct wrapped *wrapped)
{
    g_autoptr(GString) headers = g_string_new(NULL);

    wrapped->request = copy_head(request, order, headers);
    struct reference reference = refer(order, 0, text_of(headers), request->body);
    g_string_append_printf(wrapped->request, "Content-Type: %s\r\n", reference.type->str);
    finish(wrapped->request, text_of(reference.inner));
    g_ptr_array_add(wrapped->contents, g_steal_pointer(&reference.content));
    reference_clear(&reference);
}

/* The part that stands in for `part`; NULL if it would be no smaller. */
static GString *move_part(const struct wrap_order *order, unsigned index,
                          const struct mime_part *part, GPtrArray *contents)
{
    struct reference reference = refer(order, index, part->headers, part->content);
    struct str id = mime_header(part->headers, STR("Content-ID"));
    g_autoptr(GString) wrapper = g_string_new(NULL);

    g_string_printf(wrapper, "Content-Type: %s\r\n", reference.type->str);
    /* So that a cid: reference still finds it. */
    if (id.len) {
        g_string_append(wrapper, "Content-ID: ");
        append(wrapper, id);
        g_string_append(wrapper, "\r\n");
    }
    g_string_append(wrapper, "\r\n");
    append(wrapper, text_of(reference.inner));
    bool smaller = wrapper->len < part->text.len;
    if (smaller)
        g_ptr_array_add(contents, g_steal_pointer(&reference.content));
    reference_clear(&reference);
    return smaller ? g_steal_pointer(&wrapper) : NULL;
}

/* The size that the budget is about. An originated request loses its Via on the way. */
static size_t size_with_body(const GString *head, size_t body, const struct sip_msg *request,
                             const struct wrap_order *order)
{
    struct writer length = writer_counting();

    put_number_header(&length, STR("Content-Length: "), (uint32_t)body);
    return head->len - (order->originate ? STR("Via: \r\n").len + request->via.text.len : 0) +
           length.len + 2 + body;
}

/* Largest first, until the request is within the budget. False if that cannot be done. */
static bool move_parts(const struct sip_msg *request, const struct wrap_order *order,
                       struct wrapped *wrapped)
{
    struct parts parts;
    GString *wrappers[MAX_PARTS] = {0};
    size_t size = request->body.len;

    if (!parts_find(request, &parts))
        return false;
    g_autoptr(GString) head = copy_head(request, order, NULL);
    for (unsigned i = 0; i < parts.count; i++) {
        unsigned index = parts.by_size[i];
        if (wrapped->contents->len && size_with_body(head, size, request, order) <= order->budget)
            break;
        if ((wrappers[index] = move_part(order, index + 1, &parts.list[index], wrapped->contents)))
            size -= parts.list[index].text.len - wrappers[index]->len;
    }

    g_autoptr(GString) body = g_string_sized_new(size);
    const char *from = request->body.p;
    for (unsigned i = 0; i < parts.count; i++) {
        if (!wrappers[i])
            continue;
        append(body, str_range(from, parts.list[i].text.p));
        append(body, text_of(wrappers[i]));
        from = str_end(parts.list[i].text);
        text_free(wrappers[i]);
    }
    append(body, str_range(from, str_end(request->body)));
    if (!wrapped->contents->len ||
        (order->budget && size_with_body(head, size, request, order) > order->budget))
        return false;
    finish(head, text_of(body));
    wrapped->request = g_steal_pointer(&head);
    return true;
}

struct wrapped *wrap(const struct sip_msg *request, const struct wrap_order *order)
{
    struct wrapped *wrapped = g_new(struct wrapped, 1);

    *wrapped = (struct wrapped){.contents = g_ptr_array_new_with_free_func(content_free),
                                .expires = order->expires,
                                .originate = order->originate};
    if (!move_parts(request, order, wrapped)) {
        g_ptr_array_set_size(wrapped->contents, 0);
        move_whole(request, order, wrapped);
    }
    return wrapped;
}

size_t size_without_vias(const struct sip_msg *request)
{
    size_t size = request->text.len;

    for (struct sip_field field = {0}; sip_next_line(request, SIP_H_VIA, &field);)
        size -= sip_field_line(request, field).len;
    return size;
}

void wrapped_free(struct wrapped *wrapped)
{
    if (!wrapped)
        return;
    text_free(wrapped->request);
    g_ptr_array_unref(wrapped->contents);
    g_free(wrapped);
}
