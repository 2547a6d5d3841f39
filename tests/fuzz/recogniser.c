/*
 * The first piece of the input is a request, the second the end of its answer, and any others are
 * requests in its dialog. Each must fare the same with the recognisers as with the general scanner.
 */
#include "tests/fuzz/node.h"
#include "tests/unit/support/differ.h"

#define LONGEST_PAYLOAD 8000

void fuzz_start(void)
{
    node_start();
    rig.shared.control_present = false;
}

void fuzz_one(struct str input)
{
    g_autoptr(GString) sent = g_string_new(NULL);

    for (unsigned count = 0; input.len; count++) {
        g_autoptr(GBytes) whole = cut_piece(&input);
        struct str piece = bytes_of(whole);
        struct endpoint from = node_peers[cut_number(&piece, 1) % 4];
        g_autoptr(GString) payload = count == 0   ? text_copy(piece)
                                     : count == 1 ? node_answer(200, piece, &from)
                                                  : node_follow(piece);
        struct endpoint to = {0};
        if (payload->len > LONGEST_PAYLOAD)
            break;
        assert(!differs_in(from, text_of(payload), sent, &to));
        node_note_sent(text_of(sent), to);
    }
    node_reset();
}
