/* The stream: the consumer's buffers go from queued to filled, and come back by an event. */
#include "producer.h"

#include <string.h>

enum { MOST_BUFFERS = 16, NEW_BUFFER_EVENT = 1, EVENT_SIZE_MAX = 3, IMAGE_PAYLOAD = 1 };
enum { STREAM_ID = 0, STREAM_AWAITING_DELIVERY = 5, STREAM_DEFINES_SIZE = 9, STREAM_MINIMUM = 12 };
enum {
    BUFFER_BASE = 0,
    BUFFER_SIZE = 1,
    BUFFER_TIMESTAMP = 3,
    BUFFER_IS_INCOMPLETE = 7,
    BUFFER_SIZE_FILLED = 9,
    BUFFER_WIDTH = 10,
    BUFFER_HEIGHT = 11,
    BUFFER_ROW_PADDING = 14,
    BUFFER_FRAME_ID = 16,
    BUFFER_PAYLOAD_TYPE = 19,
    BUFFER_PIXEL_FORMAT = 20,
    BUFFER_TIMESTAMP_NS = 28,
};

/* What the camera sends ahead of the pixels. An id of 0 says that no frame is ready. */
typedef struct {
    uint64_t id, timestamp_ns, width, height, padding, format, incomplete, size;
} Leader;

typedef enum { ABSENT, HELD, QUEUED, FILLED } State;

typedef struct {
    State state;
    uint64_t turn; /* buffers in one state are served in the order in which they entered it */
    void *memory, *context;
    size_t size;
    Leader frame;
} Buffer;

typedef struct {
    Handle buffer;
    void *context;
} NewBufferEvent;

static Buffer buffers[MOST_BUFFERS];
static uint64_t turns;
static int running;

Handle open_stream(void) {
    memset(buffers, 0, sizeof buffers);
    running = 0;
    return &running;
}

static Buffer *announced(Handle handle) {
    for (Buffer *each = buffers; each < buffers + MOST_BUFFERS; each++)
        if (each == handle && each->state != ABSENT) return each;
    return NULL;
}

static Buffer *oldest(State state) {
    Buffer *found = NULL;
    for (Buffer *each = buffers; each < buffers + MOST_BUFFERS; each++)
        if (each->state == state && (!found || each->turn < found->turn)) found = each;
    return found;
}

static void move(Buffer *moved, State state) {
    moved->state = state;
    moved->turn = ++turns;
}

static void release_all(State state) {
    for (Buffer *each; (each = oldest(state));) move(each, HELD);
}

/* Take the frames that the camera has ready, for as long as there are buffers. */
static Status receive_frames(void) {
    for (Buffer *next; running && (next = oldest(QUEUED));) {
        Status status = cable_request(NEXT_FRAME, 0, next->size, NULL);
        if (status == OK) status = cable_receive(&next->frame, sizeof next->frame);
        if (status != OK || next->frame.id == 0) return status;
        if (next->frame.size > next->size) return fail(BUFFER_TOO_SMALL, "the frame is too large");
        if ((status = cable_receive(next->memory, next->frame.size)) != OK) return status;
        move(next, FILLED);
    }
    return OK;
}

static size_t count_filled(void) {
    size_t filled = 0;
    receive_frames();
    for (int index = 0; index < MOST_BUFFERS; index++) filled += buffers[index].state == FILLED;
    return filled;
}

Status DSGetInfo(Handle stream, int32_t query, ANSWER) {
    switch (query) {
    case STREAM_ID: return answer_text("stream", ASKER);
    case STREAM_AWAITING_DELIVERY: return answer_size(count_filled(), ASKER);
    case STREAM_DEFINES_SIZE: return answer_flag(0, ASKER);
    case STREAM_MINIMUM: return answer_size(1, ASKER);
    default: return fail(NOT_IMPLEMENTED, "the stream does not know that");
    }
}

Status DSAnnounceBuffer(Handle stream, void *memory, size_t size, void *context, Handle *handle) {
    Buffer *added = oldest(ABSENT);
    if (!added) return fail(RESOURCE_EXHAUSTED, "there are too many buffers");
    *added = (Buffer){.state = HELD, .memory = memory, .context = context, .size = size};
    *handle = added;
    return OK;
}

Status DSRevokeBuffer(Handle stream, Handle handle, void **memory, void **context) {
    Buffer *revoked = announced(handle);
    if (!revoked) return fail(INVALID_HANDLE, "there is no such buffer");
    if (memory) *memory = revoked->memory;
    if (context) *context = revoked->context;
    revoked->state = ABSENT;
    return OK;
}

Status DSQueueBuffer(Handle stream, Handle handle) {
    Buffer *queued = announced(handle);
    if (!queued || queued->state != HELD) return fail(INVALID_HANDLE, "there is no such buffer");
    /* The memory is the producer's again; a consumer that kept no copy finds that out at once. */
    memset(queued->memory, 0xFF, queued->size < 64 ? queued->size : 64);
    move(queued, QUEUED);
    return OK;
}

Status DSFlushQueue(Handle stream, int32_t how) {
    release_all(QUEUED);
    release_all(FILLED);
    return OK;
}

Status DSStartAcquisition(Handle stream, int32_t flags, uint64_t frames) {
    running = 1;
    return OK;
}

Status DSStopAcquisition(Handle stream, int32_t flags) {
    running = 0;
    return OK;
}

Status DSClose(Handle stream) { return DSStopAcquisition(stream, 0); }

Status DSGetBufferInfo(Handle stream, Handle handle, int32_t query, ANSWER) {
    const Buffer *asked = announced(handle);
    if (!asked) return fail(INVALID_HANDLE, "there is no such buffer");
    switch (query) {
    case BUFFER_BASE: return answer_pointer(asked->memory, ASKER);
    case BUFFER_SIZE: return answer_size(asked->size, ASKER);
    case BUFFER_TIMESTAMP:
    case BUFFER_TIMESTAMP_NS: return answer_uint64(asked->frame.timestamp_ns, ASKER);
    case BUFFER_IS_INCOMPLETE: return answer_flag(asked->frame.incomplete, ASKER);
    case BUFFER_SIZE_FILLED: return answer_size(asked->frame.size, ASKER);
    case BUFFER_WIDTH: return answer_size(asked->frame.width, ASKER);
    case BUFFER_HEIGHT: return answer_size(asked->frame.height, ASKER);
    case BUFFER_ROW_PADDING: return answer_size(asked->frame.padding, ASKER);
    case BUFFER_FRAME_ID: return answer_uint64(asked->frame.id, ASKER);
    case BUFFER_PAYLOAD_TYPE: return answer_size(IMAGE_PAYLOAD, ASKER);
    case BUFFER_PIXEL_FORMAT: return answer_uint64(asked->frame.format, ASKER);
    default: return fail(NOT_IMPLEMENTED, "the buffer does not know that");
    }
}

Status GCRegisterEvent(Handle source, int32_t kind, Handle *event) {
    if (kind != NEW_BUFFER_EVENT) return fail(NOT_IMPLEMENTED, "the only event is a new buffer");
    *event = &turns;
    return OK;
}

Status GCUnregisterEvent(Handle source, int32_t kind) { return OK; }

Status EventGetInfo(Handle event, int32_t query, ANSWER) {
    if (query != EVENT_SIZE_MAX) return fail(NOT_IMPLEMENTED, "the event does not know that");
    return answer_size(sizeof(NewBufferEvent), ASKER);
}

Status EventFlush(Handle event) {
    release_all(FILLED);
    return OK;
}

Status EventGetData(Handle event, void *data, size_t *size, uint64_t timeout_ms) {
    if (*size < sizeof(NewBufferEvent)) return fail(BUFFER_TOO_SMALL, "the event does not fit");
    for (uint64_t waited_ms = 0;; waited_ms++) {
        Status status = receive_frames();
        if (status != OK) return status;
        if (oldest(FILLED)) break;
        if (waited_ms >= timeout_ms) return fail(TIMEOUT, "no frame came");
        pause_ms(1);
    }
    Buffer *filled = oldest(FILLED);
    move(filled, HELD);
    *(NewBufferEvent *)data = (NewBufferEvent){filled, filled->context};
    *size = sizeof(NewBufferEvent);
    return OK;
}
