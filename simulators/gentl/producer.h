/* A GenTL producer with one interface, one camera and one stream. Not thread-safe.
 *
 * It is only a transport layer, as a vendor's is. The camera is at the far end of the socket that
 * lies beside this library (camera.py). The numbers below are the GenTL standard's.
 */
#define _GNU_SOURCE
#include <stddef.h>
#include <stdint.h>

/* Each camera loads a copy of its own, and copies must not share anything. */
#define INTERNAL __attribute__((visibility("hidden")))

typedef int32_t Status;
typedef void *Handle;

enum {
    OK = 0,
    NOT_IMPLEMENTED = -1003,
    RESOURCE_IN_USE = -1004,
    INVALID_HANDLE = -1006,
    IO_ERROR = -1010,
    TIMEOUT = -1011,
    BUFFER_TOO_SMALL = -1016,
    INVALID_INDEX = -1017,
    RESOURCE_EXHAUSTED = -1020,
};

/* info.c: every query ends in the same three arguments, through which it is answered. */
#define ANSWER int32_t *type, void *buffer, size_t *size
#define ASKER type, buffer, size
INTERNAL Status answer_text(const char *text, ANSWER);
INTERNAL Status answer_flag(int flag, ANSWER);
INTERNAL Status answer_int32(int32_t number, ANSWER);
INTERNAL Status answer_uint64(uint64_t number, ANSWER);
INTERNAL Status answer_size(size_t number, ANSWER);
INTERNAL Status answer_pointer(void *pointer, ANSWER);
INTERNAL Status fail(Status status, const char *message);

/* cable.c */
enum Operation { CLAIM, READ, WRITE, NEXT_FRAME };
INTERNAL const char *beside_library(const char *prefix, const char *name);
INTERNAL int camera_is_present(void);
INTERNAL Status cable_connect(void);
INTERNAL void cable_disconnect(void);
INTERNAL Status cable_request(enum Operation, uint64_t address, size_t size, const void *data);
INTERNAL Status cable_receive(void *data, size_t size);
INTERNAL void pause_ms(int duration);

/* stream.c */
INTERNAL Handle open_stream(void);
