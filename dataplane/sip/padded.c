#include "dataplane/sip/padded.h"

#include "dataplane/sip/isa.h"

enum sip_fault sip_parse_padded(struct str text, struct sip_msg *msg)
{
#ifdef __x86_64__
    if (isa_in_use != ISA_PORTABLE && text.len <= UINT16_MAX && sip_recognise_avx2(text, msg)) {
        msg->recognised = false;
        return SIP_WELL_FORMED;
    }
#endif
    return sip_parse(text, msg);
}
