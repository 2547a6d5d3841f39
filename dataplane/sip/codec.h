/* What RTP payload formats need, in bit/s before any packet header. */
#pragma once

#include "dataplane/sip/str.h"

#define CODEC_UNKNOWN UINT32_MAX
/* Payload types from here on are named by an rtpmap (RFC 3551 §3). */
#define CODEC_FIRST_DYNAMIC 35

uint32_t codec_static_rate(uint32_t payload_type);
/* `encoding` is the "name/clock[/channels]" of an rtpmap. */
uint32_t codec_named_rate(struct str encoding);
