/* Gathers MoldUDP64 packets that continue one feed in order. It dissects nothing: it knows a packet
   only by headers that Python has judged before. `traffic/packet_run.py` has the same in Python. */

#include "scanner.h"

enum {
    HEADER_LAYOUTS_MAX = 8,
    CACHE_BITS = 8,
    HEAD_BYTES = 20, /* The start of a record that holds its time, in pcap and in pcapng */
    WORD_BYTES = 8,
};

typedef struct {
    uint64_t first_number;
    Py_ssize_t record_index;
    size_t blocks_start, blocks_size;
    uint8_t head[HEAD_BYTES];
} Packet;

typedef struct {
    PyObject_HEAD
    uint64_t next_number;
    Packet *packets;
    size_t count, capacity;
    uint8_t *blocks; /* Every packet's messages, end to end */
    size_t blocks_size, blocks_capacity;
} PacketRun;

/* One `HeaderLayout` of `traffic/headers.py` */
typedef struct {
    const uint8_t *mask; /* 0 for each byte that varies from packet to packet, and 255 for others */
    Py_ssize_t length, number_offset;
    PyObject *known_packets; /* A dict of `KnownPacket`, by masked header */
} HeaderLayout;

/* A `KnownPacket` that one call of `extend` has looked up, so that it need not do so again */
typedef struct {
    PyObject *packet;      /* NULL if the slot is empty */
    const uint8_t *record; /* One that has these headers */
    const HeaderLayout *layout;
    PyObject *feed; /* None if the packet is left out */
    Py_ssize_t start, stop, message_count, frames_left_out;
} CacheSlot;

/* The state of one call of `extend` */
typedef struct {
    HeaderLayout layouts[HEADER_LAYOUTS_MAX];
    Py_ssize_t layout_count;
    CacheSlot cache[1 << CACHE_BITS];
    PyObject *left_out;     /* A list of pairs: a `KnownPacket`, and its number of frames */
    PyObject *find_earlier; /* Returns the earlier run that has a sequence number, or None */
    PacketRun *earlier;     /* The last one that it returned */
    Py_ssize_t duplicate_frames, duplicate_messages;
} Scan;

static inline uint64_t word_at(const uint8_t *bytes, Py_ssize_t offset)
{
    uint64_t word;
    memcpy(&word, bytes + offset, WORD_BYTES);
    return word;
}

/* Return the slot for a record's headers. They are read by words, of which the last may overlap. */
static inline CacheSlot *slot_for(Scan *scan, const HeaderLayout *layout, const uint8_t *record)
{
    Py_ssize_t last = layout->length - WORD_BYTES;
    uint64_t sum = word_at(record, last) & word_at(layout->mask, last);
    for (Py_ssize_t offset = 0; offset < last; offset += WORD_BYTES) {
        sum += word_at(record, offset) & word_at(layout->mask, offset);
    }
    return &scan->cache[(sum ^ sum >> 29) * 0x9E3779B97F4A7C15u >> (64 - CACHE_BITS)];
}

static inline bool slot_matches(const CacheSlot *slot, const HeaderLayout *layout,
                                const uint8_t *record)
{
    if (!slot->packet || slot->layout != layout) {
        return false;
    }
    const uint8_t *known = slot->record, *mask = layout->mask;
    Py_ssize_t last = layout->length - WORD_BYTES;
    uint64_t difference = (word_at(record, last) ^ word_at(known, last)) & word_at(mask, last);
    for (Py_ssize_t offset = 0; offset < last; offset += WORD_BYTES) {
        difference |= (word_at(record, offset) ^ word_at(known, offset)) & word_at(mask, offset);
    }
    return difference == 0;
}

/* Empty a slot, and report the frames that were left out under it. Return false on an error. */
static bool empty_slot(Scan *scan, CacheSlot *slot)
{
    bool is_reported = true;
    if (slot->packet && slot->frames_left_out && !PyErr_Occurred()) {
        is_reported =
            append_new(scan->left_out, Py_BuildValue("On", slot->packet, slot->frames_left_out));
    }
    Py_CLEAR(slot->packet);
    return is_reported;
}

/* Look a record up in a layout's dict, and cache what is found. Return NULL if it is unknown. */
static CacheSlot *load_slot(Scan *scan, const HeaderLayout *layout, const uint8_t *record)
{
    PyObject *key = PyBytes_FromStringAndSize(NULL, layout->length);
    if (!key) {
        return NULL;
    }
    uint8_t *masked = (uint8_t *)PyBytes_AsString(key);
    for (Py_ssize_t offset = 0; offset < layout->length; offset++) {
        masked[offset] = record[offset] & layout->mask[offset];
    }
    CacheSlot loaded = {.record = record, .layout = layout};
    loaded.packet = PyDict_GetItemWithError(layout->known_packets, key);
    Py_DECREF(key);

    PyObject *skip_reasons, *messages_slice;
    Py_ssize_t step;
    CacheSlot *slot = slot_for(scan, layout, record);
    if (!loaded.packet
        || !PyArg_ParseTuple(loaded.packet, "OOO!n", &loaded.feed, &skip_reasons, &PySlice_Type,
                             &messages_slice, &loaded.message_count)
        || PySlice_Unpack(messages_slice, &loaded.start, &loaded.stop, &step) < 0
        || !empty_slot(scan, slot)) {
        return NULL;
    }
    Py_INCREF(loaded.packet);
    *slot = loaded;
    return slot;
}

/* Return what is known of a record's headers. Return NULL if nothing is, or on an error. */
static inline CacheSlot *look_up(Scan *scan, const uint8_t *record, Py_ssize_t size)
{
    const HeaderLayout *end = scan->layouts + scan->layout_count;
    for (const HeaderLayout *layout = scan->layouts; layout < end; layout++) {
        if (size < layout->length) {
            continue;
        }
        CacheSlot *slot = slot_for(scan, layout, record);
        if (slot_matches(slot, layout, record)) {
            return slot;
        }
    }
    for (const HeaderLayout *layout = scan->layouts; layout < end; layout++) {
        if (size < layout->length) {
            continue;
        }
        CacheSlot *slot = load_slot(scan, layout, record);
        if (slot || PyErr_Occurred()) {
            return slot;
        }
    }
    return NULL;
}

/* Return the run's packet that holds a sequence number, or NULL. */
static const Packet *packet_holding(const PacketRun *run, uint64_t number)
{
    if (!run || !run->count || number < run->packets[0].first_number
        || number >= run->next_number) {
        return NULL;
    }
    const Packet *packet = &run->packets[run->count - 1];
    if (number >= packet->first_number) { /* A B line is seldom far behind. */
        return packet;
    }
    packet = run->packets;
    for (size_t count = run->count; count > 1; count -= count / 2) {
        if (packet[count / 2].first_number <= number) {
            packet += count / 2;
        }
    }
    return packet;
}

/* Return whether this run or an earlier one has just these messages, in one packet. */
static bool is_duplicate(PacketRun *self, Scan *scan, uint64_t first_number, const uint8_t *blocks,
                         size_t size)
{
    const PacketRun *run = self;
    const Packet *original = packet_holding(run, first_number);
    if (!original) {
        run = scan->earlier;
        original = packet_holding(run, first_number);
    }
    if (!original) {
        PyObject *found =
            PyObject_CallFunction(scan->find_earlier, "K", (unsigned long long)first_number);
        if (!found || !Py_IS_TYPE(found, Py_TYPE((PyObject *)self))) {
            Py_XDECREF(found);
            return false;
        }
        Py_XDECREF((PyObject *)scan->earlier);
        run = scan->earlier = (PacketRun *)found;
        original = packet_holding(run, first_number);
    }
    return original && original->first_number == first_number && original->blocks_size == size
           && memcmp(run->blocks + original->blocks_start, blocks, size) == 0;
}

/* Add the packet that is next in order. Return false if memory runs out. */
static inline bool append_packet(PacketRun *self, const CacheSlot *known, const uint8_t *record,
                                 Py_ssize_t index)
{
    size_t size = (size_t)(known->stop - known->start);
    Packet *packets = with_room(self->packets, &self->capacity, self->count + 1, sizeof *packets);
    if (!packets) {
        return false;
    }
    self->packets = packets;
    uint8_t *blocks = with_room(self->blocks, &self->blocks_capacity, self->blocks_size + size, 1);
    if (!blocks) {
        return false;
    }
    self->blocks = blocks;

    Packet *packet = &packets[self->count++];
    *packet = (Packet){self->next_number, index, self->blocks_size, size, {0}};
    memcpy(packet->head, record, HEAD_BYTES);
    memcpy(blocks + self->blocks_size, record + known->start, size);
    self->blocks_size += size;
    self->next_number += (uint64_t)known->message_count;
    return true;
}

/* Add a record to the run, or count it as left out or as a duplicate. Return false if it is none
   of those, or on an error. */
static inline bool take_record(PacketRun *self, Scan *scan, PyObject *feed, const uint8_t *record,
                               Py_ssize_t size, Py_ssize_t index)
{
    CacheSlot *known = look_up(scan, record, size);
    if (!known) {
        return false;
    }
    if (known->feed == Py_None) {
        known->frames_left_out++;
        return true;
    }
    if (known->feed != feed || !check_range(known->start, known->stop, size)) {
        return false;
    }
    uint64_t first_number = read_64(record + known->layout->number_offset);
    if (first_number == self->next_number) {
        return append_packet(self, known, record, index);
    }
    /* A repeat of message 1 may be a restart, which only Python can tell. */
    if (first_number <= 1 || first_number > self->next_number
        || !is_duplicate(self, scan, first_number, record + known->start,
                         (size_t)(known->stop - known->start))) {
        return false;
    }
    scan->duplicate_frames++;
    scan->duplicate_messages += known->message_count;
    return true;
}

/* Read a tuple of (mask, number offset, known packets) into `scan`. Return false on an error. */
static bool read_header_layouts(Scan *scan, PyObject *tuples)
{
    scan->layout_count = PyTuple_Size(tuples);
    if (!check_range(0, scan->layout_count, HEADER_LAYOUTS_MAX)) {
        return false;
    }
    for (Py_ssize_t index = 0; index < scan->layout_count; index++) {
        HeaderLayout *layout = &scan->layouts[index];
        if (!PyArg_ParseTuple(PyTuple_GetItem(tuples, index), "y#nO!", &layout->mask,
                              &layout->length, &layout->number_offset, &PyDict_Type,
                              &layout->known_packets)
            || !check_range(0, HEAD_BYTES, layout->length)
            || !check_range(0, layout->number_offset, layout->length - WORD_BYTES)) {
            return false;
        }
    }
    return true;
}

static PyObject *extend(PacketRun *self, PyObject *arguments)
{
    Scan scan = {0};
    const uint8_t *data, *bounds;
    Py_ssize_t size, bounds_size, index;
    PyObject *layout_tuples, *feed;
    if (!PyArg_ParseTuple(arguments, "y#y#nO!OO", &data, &size, &bounds, &bounds_size, &index,
                          &PyTuple_Type, &layout_tuples, &feed, &scan.find_earlier)) {
        return NULL;
    }
    Py_ssize_t record_count = bounds_size / (Py_ssize_t)sizeof(int64_t) - 1;
    if (!check_range(0, index, record_count) || !read_header_layouts(&scan, layout_tuples)
        || !(scan.left_out = PyList_New(0))) {
        return NULL;
    }

    for (; index < record_count; index++) {
        int64_t ends[2];
        memcpy(ends, bounds + (size_t)index * sizeof *ends, sizeof ends);
        Py_ssize_t start = (Py_ssize_t)ends[0], stop = (Py_ssize_t)ends[1];
        if (!check_range(start, stop, size)
            || !take_record(self, &scan, feed, data + start, stop - start, index)) {
            break;
        }
    }

    for (CacheSlot *slot = scan.cache; slot < scan.cache + (1 << CACHE_BITS); slot++) {
        if (slot->packet) {
            empty_slot(&scan, slot);
        }
    }
    Py_XDECREF((PyObject *)scan.earlier);
    if (PyErr_Occurred()) {
        Py_DECREF(scan.left_out);
        return NULL;
    }
    return Py_BuildValue("nnnN", index, scan.duplicate_frames, scan.duplicate_messages,
                         scan.left_out);
}

static PyObject *packet_with(PacketRun *self, PyObject *number)
{
    uint64_t sought = PyLong_AsUnsignedLongLong(number);
    if (PyErr_Occurred()) {
        return NULL;
    }
    const Packet *packet = packet_holding(self, sought);
    if (!packet) {
        return PyErr_Format(PyExc_IndexError, "the run has no message %S", number);
    }
    return Py_BuildValue("Ky#y#", (unsigned long long)packet->first_number, packet->head,
                         (Py_ssize_t)HEAD_BYTES, self->blocks + packet->blocks_start,
                         (Py_ssize_t)packet->blocks_size);
}

static PyObject *blocks(PacketRun *self, PyObject *unused)
{
    return PyBytes_FromStringAndSize((char *)self->blocks, (Py_ssize_t)self->blocks_size);
}

static PyObject *record_indexes(PacketRun *self, PyObject *unused)
{
    PyObject *indexes = PyList_New(0);
    for (size_t at = 0; indexes && at < self->count; at++) {
        if (!append_new(indexes, PyLong_FromSsize_t(self->packets[at].record_index))) {
            Py_CLEAR(indexes);
        }
    }
    return indexes;
}

static PyObject *get_next_number(PacketRun *self, void *unused)
{
    return PyLong_FromUnsignedLongLong(self->next_number);
}

static Py_ssize_t length(PacketRun *self) { return (Py_ssize_t)self->count; }

static PyObject *new_run(PyTypeObject *type, PyObject *arguments, PyObject *keywords)
{
    unsigned long long next_number;
    if (!PyArg_ParseTuple(arguments, "K", &next_number)) {
        return NULL;
    }
    PacketRun *self = (PacketRun *)PyType_GenericAlloc(type, 0);
    if (self) {
        self->next_number = next_number;
    }
    return (PyObject *)self;
}

static void free_run(PacketRun *self)
{
    free(self->packets);
    free(self->blocks);
    free_object((PyObject *)self);
}

static PyMethodDef methods[] = {
    {"extend", (PyCFunction)extend, METH_VARARGS, NULL},
    {"packet_with", (PyCFunction)packet_with, METH_O, NULL},
    {"blocks", (PyCFunction)blocks, METH_NOARGS, NULL},
    {"record_indexes", (PyCFunction)record_indexes, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyGetSetDef attributes[] = {
    {"next_number", (getter)get_next_number, NULL, NULL, NULL},
    {NULL, NULL, NULL, NULL, NULL},
};

static PyType_Slot slots[] = {
    {Py_tp_new, new_run},       {Py_tp_dealloc, free_run}, {Py_tp_methods, methods},
    {Py_tp_getset, attributes}, {Py_sq_length, length},    {0, NULL},
};

PyType_Spec packet_run_spec = {"_compiled.PacketRun", sizeof(PacketRun), 0, Py_TPFLAGS_DEFAULT,
                               slots};
