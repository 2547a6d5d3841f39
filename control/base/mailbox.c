#include "control/base/mailbox.h"

/* A buffer that a burst has made larger is given back. */
#define LARGEST_SPARE (1U << 20)

struct envelope {
    letter_fn *read;
    void *subject;
    size_t len;
};

static void on_letters(evutil_socket_t fd, short what, void *mailbox)
{
    (void)fd;
    (void)what;
    mailbox_read(mailbox);
}

void mailbox_init(struct mailbox *mailbox, struct event_base *base, deferred_fn *after,
                  void *argument)
{
    *mailbox = (struct mailbox){.lock = PTHREAD_MUTEX_INITIALIZER,
                                .letters = g_byte_array_new(),
                                .spare = g_byte_array_new(),
                                .has_letters = evtimer_new(base, on_letters, mailbox),
                                .after = after,
                                .argument = argument};
}

void mailbox_clear(struct mailbox *mailbox)
{
    event_free(mailbox->has_letters);
    g_byte_array_unref(mailbox->letters);
    g_byte_array_unref(mailbox->spare);
}

void mailbox_post(struct mailbox *mailbox, letter_fn *read, void *subject, struct str text)
{
    struct envelope envelope = {read, subject, text.len};

    pthread_mutex_lock(&mailbox->lock);
    bool is_first = !mailbox->letters->len;
    g_byte_array_append(mailbox->letters, (const guint8 *)&envelope, sizeof(envelope));
    if (text.len)
        g_byte_array_append(mailbox->letters, (const guint8 *)text.p, (guint)text.len);
    mailbox->size += sizeof(envelope) + text.len;
    pthread_mutex_unlock(&mailbox->lock);
    if (is_first)
        event_active(mailbox->has_letters, EV_TIMEOUT, 0);
}

void mailbox_read(struct mailbox *mailbox)
{
    struct envelope envelope;

    pthread_mutex_lock(&mailbox->lock);
    GByteArray *letters = mailbox->letters;
    mailbox->letters = mailbox->spare;
    pthread_mutex_unlock(&mailbox->lock);

    guint size = letters->len;
    g_byte_array_set_size(letters, size + PADDING);
    for (size_t at = 0; at < size; at += sizeof(envelope) + envelope.len) {
        const char *letter = (const char *)letters->data + at;
        memcpy(&envelope, letter, sizeof(envelope));
        envelope.read(envelope.subject, (struct str){letter + sizeof(envelope), envelope.len});
    }
    mailbox->size -= size;
    mailbox->after(mailbox->argument);
    if (size > LARGEST_SPARE) {
        g_byte_array_unref(letters);
        letters = g_byte_array_new();
    }
    mailbox->spare = g_byte_array_set_size(letters, 0);
}
