/*
 * The recogniser: a quick way to read a message of a usual shape. It has no error path. It either
 * declines, and the message goes untouched to the general scanner, or it fills the record exactly
 * as sip_parse() would for a well-formed one. All text here is padded.
 */
#pragma once

#include "dataplane/sip/fields.h"

bool sip_recognise(struct str text, struct sip_msg *msg);

/* The general scanner's functions of these names, for parts of a message that may be recognised. */
bool sip_read_second_via(const struct sip_msg *msg, struct sip_via *via);
bool sip_read_uri(const struct sip_msg *msg, struct str text, struct sip_uri *uri);
bool sip_read_address_uri(const struct sip_msg *msg, struct str value, struct sip_uri *uri);
