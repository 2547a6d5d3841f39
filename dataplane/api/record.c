#include "dataplane/api/record.h"

#include <stdlib.h>
#include <sys/socket.h>

#include "dataplane/sip/siphash.h"
#include "dataplane/sip/writer.h"

#define LIBEVENT_READ 4096
#define FILL_SIZE (128U << 10)

uint64_t api_setup_digest(const struct api_setup *setup)
{
    return hash_code((struct hash_key){API_VERSION, 0}, setup, sizeof(*setup)) | 1;
}

void api_fill(struct bufferevent *socket)
{
    struct evbuffer *in = bufferevent_get_input(socket);
    struct evbuffer_iovec room;

    if (evbuffer_get_length(in) < LIBEVENT_READ)
        return;
    evbuffer_unfreeze(in, false);
    if (evbuffer_reserve_space(in, FILL_SIZE, &room, 1) == 1) {
        /* An end or an error is left for libevent to find. */
        ssize_t got = recv(bufferevent_getfd(socket), room.iov_base, FILL_SIZE, MSG_DONTWAIT);
        room.iov_len = got > 0 ? (size_t)got : 0;
        evbuffer_commit_space(in, &room, 1);
    }
    evbuffer_freeze(in, false);
}

enum api_read api_read(struct api_reader *reader, struct evbuffer *in, struct api_record *record)
{
    struct api_header header;

    if (evbuffer_copyout(in, &header, sizeof(header)) < (ev_ssize_t)sizeof(header))
        return API_READ_INCOMPLETE;
    if (header.size > API_MAX_RECORD)
        return API_READ_BROKEN;
    size_t padded = api_padded(header.size);
    if (evbuffer_get_length(in) < sizeof(header) + padded)
        return API_READ_INCOMPLETE;
    if (padded > reader->capacity) {
        void *larger = realloc(reader->buffer, padded + PADDING);
        if (!larger)
            return API_READ_BROKEN;
        *reader = (struct api_reader){larger, padded};
    }
    evbuffer_drain(in, sizeof(header));
    evbuffer_remove(in, reader->buffer, padded);
    *record = (struct api_record){header.type, reader->buffer, header.size};
    return API_READ_RECORD;
}

void api_reader_free(struct api_reader *reader)
{
    free(reader->buffer);
    *reader = (struct api_reader){0};
}

void api_write(struct evbuffer *out, enum api_type type, const void *body, size_t size,
               struct str text)
{
    static const char padding[8];
    struct api_header header = {(uint32_t)(size + text.len), type};
    size_t total = sizeof(header) + api_padded(header.size);
    struct evbuffer_iovec room;

    /* In one step, since each runs the buffer's callbacks. */
    if (evbuffer_reserve_space(out, (ev_ssize_t)total, &room, 1) != 1)
        return;
    struct writer writer = writer_on(room.iov_base, room.iov_len = total);
    put(&writer, (struct str){(const char *)&header, sizeof(header)});
    if (size)
        put(&writer, (struct str){body, size});
    if (text.len)
        put(&writer, text);
    put(&writer, (struct str){padding, total - writer.len});
    evbuffer_commit_space(out, &room, 1);
}
