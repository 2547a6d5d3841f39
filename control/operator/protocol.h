/*
 * Between sipweirctl and the control process, over a Unix socket in the run directory.
 *
 * The client sends one line of JSON: {"command": "user add", "argument": ..., "password": ...},
 * with each option under its own name. A tab and a long text may follow on that line, which both
 * sides have as the request's "attachment": JSON would take longer to read than to store it.
 * It gets a line {"row": ...} for each row of a listing, and then one line that ends the answer:
 * {"result": ...} or {"error": "why"}. A line {"usage": true} before an error blames the request.
 *
 * `user import` takes several requests, each with a "step" and the import's "id":
 *   begin    gets the node's "domains", and the "algorithms" that its configuration lists
 *   page     has a page of user_import.h attached, and gives its "number" and the bytes "left" to
 * give accept   gives the count of "pages", and is answered once the users are all in force discard
 * gives up
 */
#pragma once

#define ADMIN_SOCKET "control.sock"
#define LONGEST_REQUEST (256 << 10)
