/* Reads and writes the channel's records on libevent's buffers. */
#pragma once

#include <event2/buffer.h>
#include <event2/bufferevent.h>

#include "dataplane/api/channel.h"

struct api_record {
    enum api_type type;
    const void *data; /* aligned to 8 */
    size_t size;
};

/* The structure that the record starts with; NULL if the record is too short for it. */
#define API_BODY(record, type) \
    ((record)->size >= sizeof(type) ? (const type *)(record)->data : NULL)
/* The text after that structure. */
#define API_TEXT(record, type) str_skip((struct str){(record)->data, (record)->size}, sizeof(type))

/* Holds the record that was read last, with PADDING after it. Start with zeros. */
struct api_reader {
    void *buffer;
    size_t capacity;
};

enum api_read {
    API_READ_RECORD,
    API_READ_INCOMPLETE,
    API_READ_BROKEN,
};

/* From a bufferevent's read callback. libevent reads 4 KiB at a turn; this takes a good deal more.
 */
void api_fill(struct bufferevent *socket);
enum api_read api_read(struct api_reader *reader, struct evbuffer *in, struct api_record *record);
void api_reader_free(struct api_reader *reader);
void api_write(struct evbuffer *out, enum api_type type, const void *body, size_t size,
               struct str text);
