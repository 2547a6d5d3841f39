#include "control/link/receipts.h"

/* One that this many dataplanes have died with may be what kills them. */
#define MOST_TRIES 3

struct pending {
    struct api_submit submit;
    unsigned tries;
    size_t len;
    char message[];
};

void receipts_init(struct receipts *receipts)
{
    /* One that was meant for an earlier control process must match nothing here. */
    *receipts = (struct receipts){g_ptr_array_new_with_free_func(g_free),
                                  .first = ((uint64_t)g_random_int() << 31) + 1};
}

void receipts_clear(struct receipts *receipts)
{
    g_ptr_array_unref(receipts->pending);
}

static void write_out(struct pending *pending, struct evbuffer *out)
{
    pending->tries++;
    api_write(out, API_SUBMIT, &pending->submit, sizeof(pending->submit),
              (struct str){pending->message, pending->len});
}

void receipts_add(struct receipts *receipts, const struct api_submit *submit, struct str message,
                  struct evbuffer *out)
{
    struct pending *pending = g_malloc(sizeof(*pending) + message.len);

    *pending = (struct pending){*submit, .len = message.len};
    memcpy(pending->message, message.p, message.len);
    g_ptr_array_add(receipts->pending, pending);
    pending->submit.receipt = receipts_latest(receipts);
    receipts->bytes += sizeof(*pending) + message.len;
    if (out)
        write_out(pending, out);
}

static struct pending *pending_at(const struct receipts *receipts, uint64_t number)
{
    uint64_t place = number - receipts->first;
    return place < receipts->pending->len ? receipts->pending->pdata[place] : NULL;
}

void receipts_settle(struct receipts *receipts, uint64_t number)
{
    GPtrArray *all = receipts->pending;
    g_autofree struct pending *pending = pending_at(receipts, number);

    if (!pending)
        return;
    receipts->bytes -= sizeof(*pending) + pending->len;
    all->pdata[number - receipts->first] = NULL;
    while (receipts->oldest < all->len && !all->pdata[receipts->oldest])
        receipts->oldest++;
    if (2 * receipts->oldest >= all->len) {
        g_ptr_array_remove_range(all, 0, receipts->oldest);
        receipts->first += receipts->oldest;
        receipts->oldest = 0;
    }
}

unsigned receipts_replay(struct receipts *receipts, struct evbuffer *out)
{
    unsigned given_up = 0;

    for (uint64_t number = receipts->first; number <= receipts_latest(receipts); number++) {
        struct pending *pending = pending_at(receipts, number);
        if (pending && pending->tries < MOST_TRIES) {
            write_out(pending, out);
        } else if (pending) {
            receipts_settle(receipts, number);
            given_up++;
        }
    }
    return given_up;
}
