#include "control/ctl/audit/splitter.h"

#include "control/base/text.h"
#include "control/ctl/audit/start_line.h"
#include "dataplane/sip/framing.h"
#include "dataplane/sip/lines.h"

/* How much to keep of what may turn out to be a first line. */
#define LONGEST_START_LINE 1024

static void emit(struct splitter *splitter, struct str held, size_t size)
{
    splitter->has_sip = true;
    splitter->found(splitter->context,
                    &(struct sighting){splitter->frame, {held, size}, splitter->ends, SIP_TCP});
}

static void keep(struct splitter *splitter, struct str text)
{
    GString *copy = text.len ? text_copy(text) : NULL;

    text_free(splitter->text);
    splitter->text = copy;
}

bool splitter_reset(struct splitter *splitter)
{
    bool within = splitter->at_start && (splitter->in_step || splitter->due);

    keep(splitter, STR_NONE);
    splitter->due = 0;
    splitter->at_start = splitter->in_step = false;
    return within;
}

/* Returns how many of `count` bytes belong to the body that is under way. */
static size_t pass_body(struct splitter *splitter, size_t count)
{
    size_t taken = MIN(count, splitter->due);

    splitter->due -= taken;
    if (taken && !splitter->due) {
        emit(splitter, text_of(splitter->text), splitter->size);
        keep(splitter, STR_NONE);
        splitter->at_start = false;
    }
    return taken;
}

/* The scanner takes more than start_line_find() dares to: any method, and any version. */
static bool opens_message(struct str text)
{
    const char *end = memchr(text.p, '\n', text.len);
    struct sip_msg msg;

    return end && sip_parse(str_range(text.p, end + 1), &msg) != SIP_FAULT_NOT_SIP;
}

/* Moves `rest` on to a first line or, if it has none, to what might yet become one. */
static bool seek_start(struct splitter *splitter, struct str *rest)
{
    /* RFC 5626 §4.4.1: keep-alives */
    *rest = str_range(skip_space(rest->p, str_end(*rest)), str_end(*rest));
    const char *start =
        splitter->in_step && opens_message(*rest) ? rest->p : start_line_find(*rest);

    splitter->at_start = start;
    if (!start) {
        start = str_end(*rest);
        while (start > rest->p && str_end(*rest) - start < LONGEST_START_LINE &&
               (g_ascii_isprint(start[-1]) || start[-1] == '\r'))
            start--;
    }
    splitter->in_step &= start == rest->p;
    *rest = str_range(start, str_end(*rest));
    return splitter->at_start;
}

/* Uses up the message that `rest` starts with. False if more of it must come first. */
static bool take_message(struct splitter *splitter, struct str *rest)
{
    struct sip_msg msg;
    size_t size;
    enum sip_framing framing = sip_frame(*rest, &msg, &size);
    struct str head = {rest->p, MIN(msg.headers_end + 2UL, rest->len)};

    if (framing == SIP_FRAME_INCOMPLETE)
        return false;
    bool sized = framing != SIP_FRAME_BROKEN && msg.body.p;
    /* Out of step, the line may be one that a body quotes, as message/sipfrag does. */
    bool credible = splitter->in_step || !msg.fault || msg.fault == SIP_FAULT_TRUNCATED;

    splitter->in_step = sized && credible;
    if (splitter->in_step && size > rest->len) {
        splitter->size = size;
        splitter->due = size - rest->len;
        *rest = head;
        return false;
    }
    if (credible)
        emit(splitter, head, sized ? size : head.len);
    *rest = str_skip(*rest, splitter->in_step ? size : credible ? head.len : msg.headers_start);
    if (!msg.headers_start)
        *rest = str_skip(*rest, rest->len);
    splitter->at_start = false;
    return true;
}

static void add_held(struct splitter *splitter, struct str rest)
{
    rest = str_skip(rest, pass_body(splitter, rest.len));
    if (!rest.len)
        return;
    if (splitter->text) {
        size_t searched = splitter->text->len - MIN(splitter->text->len, 3);
        append(splitter->text, rest);
        rest = text_of(splitter->text);
        /* Spares scanning the same headers again for each small segment. */
        if (splitter->at_start && rest.len < SIP_MAX_HEAD &&
            !memmem(rest.p + searched, rest.len - searched, "\r\n\r\n", 4))
            return;
    }
    while ((splitter->at_start || seek_start(splitter, &rest)) && take_message(splitter, &rest))
        continue;
    keep(splitter, rest);
}

void splitter_skip(struct splitter *splitter, size_t count)
{
    if (pass_body(splitter, count) < count)
        splitter_reset(splitter);
}

void splitter_add(struct splitter *splitter, struct extent bytes, uint64_t frame)
{
    size_t cut = bytes.len - bytes.held.len;

    splitter->frame = MAX(splitter->frame, frame);
    add_held(splitter, bytes.held);
    /* With its headers cut, all that is known of a message's size is where the segment ends. */
    if (cut && !splitter->due && splitter->text &&
        (splitter->at_start || start_line_guess(text_of(splitter->text), &(struct sip_msg){0})))
        emit(splitter, text_of(splitter->text), splitter->text->len + cut);
    splitter_skip(splitter, cut);
}
