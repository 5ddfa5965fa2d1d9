/* Keeps the displayed orders of every stock, so as to know its best bid and offer. It judges
   nothing: `apply_ordinary` stops at any message that could break a rule, and leaves it to the
   auditor. `tools/captures/python_quotes.py` has the same in Python. */

#include "scanner.h"

/* What a type of message does to a book. `tools/captures/compiled_quotes.py` says which is which.
 */
enum { OTHER, ADD, CANCEL, DELETE, REPLACE, EXECUTE, TRADE };
enum { BIDS, OFFERS, NO_SIDE /* The side of an order whose stock has been forgotten */ };
enum { NO_ORDER = 0, BUCKET_BITS_MIN = 6, BUCKET_BITS_MAX = 31, NEIGHBOUR_BITS = 4 };
#define ALL_SHARES UINT32_MAX

typedef struct {
    uint64_t reference;
    uint32_t next;     /* The next order in its bucket, or in the list of free orders */
    uint32_t position; /* In its side's heap */
    uint32_t shares;
    uint16_t locate;
    uint8_t side;
} Order;

typedef struct {
    uint32_t rank; /* A bid's price, or an offer's with its bits inverted. The greatest is best. */
    uint32_t order;
} HeapEntry;

/* One side of a book, as a binary heap with the best order first. No change takes over log n steps.
 */
typedef struct {
    HeapEntry *entries;
    size_t count, capacity;
} Side;

typedef struct {
    Side sides[2];
    uint8_t symbol[SYMBOL_BYTES];
    bool has_symbol, is_halted;
    bool is_watched; /* The auditor must see its every message. */
    bool is_in_use;  /* It is listed in `locates_in_use`. */
} Stock;

typedef struct {
    PyObject_HEAD
    uint8_t effects[256]; /* By type letter */
    uint64_t step_back_max;
    uint64_t seeds[2];
    Stock *stocks; /* By locate */
    uint16_t locates_in_use[LOCATES];
    size_t stock_count;
    /* A hash table with chains. An order is known by its index in `orders`, where 0 is unused. */
    uint32_t *buckets;
    int bucket_bits;
    Order *orders;
    size_t orders_used, orders_capacity, order_count;
    uint32_t first_free;
} OrderBooks;

/* The table of orders */

/* Return the bucket for a reference. The seeds are random, so no file can be made to collide.
   References that differ only in their lowest bits get neighbouring buckets, which suits the cache.
 */
static inline uint32_t *bucket_for(const OrderBooks *self, uint64_t reference)
{
    uint64_t hash = ((reference >> NEIGHBOUR_BITS) ^ self->seeds[0]) * 0x9E3779B97F4A7C15u;
    hash = (hash ^ hash >> 32) * (self->seeds[1] | 1) >> (64 - self->bucket_bits);
    return &self->buckets[hash ^ (reference & ((1 << NEIGHBOUR_BITS) - 1))];
}

/* Return the link that points to the order with this reference. It holds NO_ORDER if there is none.
 */
static inline uint32_t *find_order(const OrderBooks *self, uint64_t reference)
{
    uint32_t *link = bucket_for(self, reference);
    while (*link != NO_ORDER && self->orders[*link].reference != reference) {
        link = &self->orders[*link].next;
    }
    return link;
}

static inline void put_in_bucket(OrderBooks *self, uint32_t index)
{
    uint32_t *bucket = bucket_for(self, self->orders[index].reference);
    self->orders[index].next = *bucket;
    *bucket = index;
}

/* Replace the buckets with 2**bits new ones that hold the same orders. Return false on an error. */
static bool resize_buckets(OrderBooks *self, int bits)
{
    uint32_t *buckets = bits <= BUCKET_BITS_MAX ? calloc((size_t)1 << bits, sizeof *buckets) : NULL;
    if (!buckets) {
        PyErr_NoMemory();
        return false;
    }
    free(self->buckets);
    self->buckets = buckets;
    self->bucket_bits = bits;
    for (uint32_t index = 1; index < self->orders_used; index++) {
        if (self->orders[index].shares) {
            put_in_bucket(self, index);
        }
    }
    return true;
}

/* Return the index of a free order, or NO_ORDER on an error. */
static inline uint32_t allocate_order(OrderBooks *self)
{
    size_t bucket_count = (size_t)1 << self->bucket_bits;
    if (self->order_count >= bucket_count / 2 && !resize_buckets(self, self->bucket_bits + 1)) {
        return NO_ORDER;
    }
    uint32_t index = self->first_free;
    if (index != NO_ORDER) {
        self->first_free = self->orders[index].next;
    } else {
        Order *orders =
            with_room(self->orders, &self->orders_capacity, self->orders_used + 1, sizeof *orders);
        if (!orders) {
            return NO_ORDER;
        }
        self->orders = orders;
        index = (uint32_t)self->orders_used++;
    }
    self->order_count++;
    return index;
}

/* The sides of a book */

static inline uint32_t rank_of(int side, uint32_t price) { return side == BIDS ? price : ~price; }

static inline void place(OrderBooks *self, Side *side, size_t position, HeapEntry entry)
{
    side->entries[position] = entry;
    self->orders[entry.order].position = (uint32_t)position;
}

/* Put an entry into the hole at `position`, and move it up or down until the heap is in order. */
static inline void fill_hole(OrderBooks *self, Side *side, size_t position, HeapEntry entry)
{
    const HeapEntry *entries = side->entries;
    while (position > 0 && entries[(position - 1) / 2].rank < entry.rank) {
        place(self, side, position, entries[(position - 1) / 2]);
        position = (position - 1) / 2;
    }
    for (size_t child; (child = 2 * position + 1) < side->count; position = child) {
        if (child + 1 < side->count && entries[child + 1].rank > entries[child].rank) {
            child++;
        }
        if (entries[child].rank <= entry.rank) {
            break;
        }
        place(self, side, position, entries[child]);
    }
    place(self, side, position, entry);
}

/* Return a side's best price, or 0 if it is empty. */
static inline uint32_t best_price(const Stock *stock, int side)
{
    return stock->sides[side].count ? rank_of(side, stock->sides[side].entries[0].rank) : 0;
}

/* Return whether an order at this price would lock or cross the other side. */
static inline bool would_cross(const Stock *stock, int side, uint32_t price)
{
    if (side == BIDS) {
        return stock->sides[OFFERS].count && price >= best_price(stock, OFFERS);
    }
    return side == OFFERS && price <= best_price(stock, BIDS);
}

/* Return a stock that is about to be changed, and note that `clear` will have to reset it. */
static inline Stock *use_stock(OrderBooks *self, uint16_t locate)
{
    Stock *stock = &self->stocks[locate];
    if (!stock->is_in_use) {
        stock->is_in_use = true;
        self->locates_in_use[self->stock_count++] = locate;
    }
    return stock;
}

/* Changes to orders */

/* Take shares off the order that `link` points to, and remove it if none are left. */
static inline void reduce_order(OrderBooks *self, uint32_t *link, uint32_t shares)
{
    uint32_t index = *link;
    Order *order = &self->orders[index];
    if (shares < order->shares) {
        order->shares -= shares;
        return;
    }
    if (order->side != NO_SIDE) {
        Side *side = &self->stocks[order->locate].sides[order->side];
        side->count--;
        if (order->position < side->count) {
            fill_hole(self, side, order->position, side->entries[side->count]);
        }
    }
    *link = order->next;
    *order = (Order){.next = self->first_free};
    self->first_free = index;
    self->order_count--;
}

/* Add an order in place of any with the same reference. Return false on an error. */
static inline bool add_order(OrderBooks *self, uint16_t locate, int side_index, uint64_t reference,
                             uint32_t shares, uint32_t price)
{
    uint32_t *link = find_order(self, reference);
    if (*link != NO_ORDER) {
        reduce_order(self, link, ALL_SHARES);
    }
    if (shares == 0 || price == 0) {
        return true;
    }
    Stock *stock = use_stock(self, locate);
    Side *side = side_index == NO_SIDE ? NULL : &stock->sides[side_index];
    if (side) {
        HeapEntry *entries =
            with_room(side->entries, &side->capacity, side->count + 1, sizeof *entries);
        if (!entries) {
            return false;
        }
        side->entries = entries;
    }
    uint32_t index = allocate_order(self);
    if (index == NO_ORDER) {
        return false;
    }
    self->orders[index] = (Order){
        .reference = reference, .shares = shares, .locate = locate, .side = (uint8_t)side_index};
    put_in_bucket(self, index);
    if (side) {
        if (would_cross(stock, side_index, price)) {
            stock->is_watched = true;
        }
        side->count++;
        fill_hole(self, side, side->count - 1, (HeapEntry){rank_of(side_index, price), index});
    }
    return true;
}

/* Replace the order that `link` points to with one on the same side. Return false on an error. */
static inline bool replace_order(OrderBooks *self, uint32_t *link, uint64_t reference,
                                 uint32_t shares, uint32_t price)
{
    Order original = self->orders[*link];
    reduce_order(self, link, ALL_SHARES);
    return add_order(self, original.locate, original.side, reference, shares, price);
}

/* Apply a message, unless the auditor must see it. Return false if so, or on an error. */
static inline bool apply_if_ordinary(OrderBooks *self, const Layout *layout, const uint8_t *message,
                                     Py_ssize_t *unknown_orders)
{
    int effect = self->effects[message[0]];
    uint16_t locate = (uint16_t)read_16(message + layout->locate);
    const Stock *stock = &self->stocks[locate];
    if (effect == OTHER || stock->is_watched) {
        return false;
    }
    if (stock->is_halted && (effect == EXECUTE || effect == TRADE)) {
        return false;
    }
    if (layout->symbol
        && !(stock->has_symbol
             && memcmp(message + layout->symbol, stock->symbol, SYMBOL_BYTES) == 0)) {
        return false;
    }
    if (effect == TRADE) {
        return true;
    }

    uint64_t reference = read_64(message + layout->reference);
    uint32_t shares = effect == DELETE ? ALL_SHARES : read_32(message + layout->shares);
    uint32_t price = read_32(message + layout->price);
    if (effect == ADD) {
        uint8_t letter = message[layout->side];
        int side = letter == 'B' ? BIDS : OFFERS;
        if ((letter != 'B' && letter != 'S') || would_cross(stock, side, price)) {
            return false;
        }
        return add_order(self, locate, side, reference, shares, price);
    }
    uint32_t *link = find_order(self, reference);
    if (*link == NO_ORDER) {
        ++*unknown_orders;
        return true;
    }
    if (effect == REPLACE) {
        const Order *original = &self->orders[*link];
        if (would_cross(&self->stocks[original->locate], original->side, price)) {
            return false;
        }
        return replace_order(self, link, read_64(message + layout->new_reference), shares, price);
    }
    reduce_order(self, link, shares);
    return true;
}

/* The methods */

static PyObject *apply_ordinary(OrderBooks *self, PyObject *arguments)
{
    const uint8_t *data;
    Py_ssize_t size, offset, unknown_orders = 0;
    unsigned long long now;
    if (!PyArg_ParseTuple(arguments, "y#nK", &data, &size, &offset, &now)
        || !check_range(offset, size, size)) {
        return NULL;
    }
    for (const Layout *layout; (layout = layout_at(data, offset, size));
         offset = after_block(data, offset)) {
        const uint8_t *message = data + offset + LENGTH_BYTES;
        uint64_t time = read_48(message + layout->timestamp);
        if (time + self->step_back_max < now
            || !apply_if_ordinary(self, layout, message, &unknown_orders)) {
            break;
        }
        now = time;
    }
    return PyErr_Occurred() ? NULL : Py_BuildValue("nKn", offset, now, unknown_orders);
}

static PyObject *add(OrderBooks *self, PyObject *arguments)
{
    unsigned short locate;
    int is_buy;
    unsigned long long reference;
    unsigned int shares, price;
    if (!PyArg_ParseTuple(arguments, "HpKII", &locate, &is_buy, &reference, &shares, &price)
        || !add_order(self, locate, is_buy ? BIDS : OFFERS, reference, shares, price)) {
        return NULL;
    }
    Py_RETURN_NONE;
}

static PyObject *reduce(OrderBooks *self, PyObject *arguments)
{
    unsigned long long reference;
    unsigned int shares = ALL_SHARES;
    if (!PyArg_ParseTuple(arguments, "K|I", &reference, &shares)) {
        return NULL;
    }
    uint32_t *link = find_order(self, reference);
    if (*link == NO_ORDER) {
        Py_RETURN_FALSE;
    }
    reduce_order(self, link, shares);
    Py_RETURN_TRUE;
}

static PyObject *replace(OrderBooks *self, PyObject *arguments)
{
    unsigned long long original, reference;
    unsigned int shares, price;
    if (!PyArg_ParseTuple(arguments, "KKII", &original, &reference, &shares, &price)) {
        return NULL;
    }
    uint32_t *link = find_order(self, original);
    if (*link == NO_ORDER) {
        Py_RETURN_FALSE;
    }
    if (!replace_order(self, link, reference, shares, price)) {
        return NULL;
    }
    Py_RETURN_TRUE;
}

static PyObject *best(OrderBooks *self, PyObject *arguments)
{
    unsigned short locate;
    if (!PyArg_ParseTuple(arguments, "H", &locate)) {
        return NULL;
    }
    const Stock *stock = &self->stocks[locate];
    return Py_BuildValue("II", best_price(stock, BIDS), best_price(stock, OFFERS));
}

static PyObject *note_stock(OrderBooks *self, PyObject *arguments)
{
    unsigned short locate;
    const char *symbol;
    Py_ssize_t symbol_size;
    int is_halted, is_watched;
    if (!PyArg_ParseTuple(arguments, "Hy#pp", &locate, &symbol, &symbol_size, &is_halted,
                          &is_watched)) {
        return NULL;
    }
    Stock *stock = use_stock(self, locate);
    stock->has_symbol = symbol_size == SYMBOL_BYTES;
    if (stock->has_symbol) {
        memcpy(stock->symbol, symbol, SYMBOL_BYTES);
    }
    stock->is_halted = is_halted;
    stock->is_watched = is_watched;
    Py_RETURN_NONE;
}

static PyObject *forget_stock(OrderBooks *self, PyObject *arguments)
{
    unsigned short locate;
    if (!PyArg_ParseTuple(arguments, "H", &locate)) {
        return NULL;
    }
    self->stocks[locate].has_symbol = false;
    for (int side_index = BIDS; side_index <= OFFERS; side_index++) {
        Side *side = &self->stocks[locate].sides[side_index];
        while (side->count) {
            self->orders[side->entries[--side->count].order].side = NO_SIDE;
        }
    }
    Py_RETURN_NONE;
}

static PyObject *longest_chain(OrderBooks *self, PyObject *unused)
{
    size_t longest = 0;
    for (size_t bucket = 0; bucket < (size_t)1 << self->bucket_bits; bucket++) {
        size_t length = 0;
        for (uint32_t at = self->buckets[bucket]; at != NO_ORDER; at = self->orders[at].next) {
            length++;
        }
        if (length > longest) {
            longest = length;
        }
    }
    return PyLong_FromSize_t(longest);
}

static void reset_stocks(OrderBooks *self)
{
    while (self->stock_count) {
        Stock *stock = &self->stocks[self->locates_in_use[--self->stock_count]];
        free(stock->sides[BIDS].entries);
        free(stock->sides[OFFERS].entries);
        memset(stock, 0, sizeof *stock);
    }
}

/* This costs only as much as was added since the last call, since a lossy feed calls it often. */
static PyObject *clear(OrderBooks *self, PyObject *unused)
{
    reset_stocks(self);
    self->orders_used = 1;
    self->order_count = 0;
    self->first_free = NO_ORDER;
    if (!resize_buckets(self, BUCKET_BITS_MIN)) {
        if (self->buckets) { /* The old ones stay, so they must not point to the orders. */
            memset(self->buckets, 0, sizeof *self->buckets << self->bucket_bits);
        }
        return NULL;
    }
    Py_RETURN_NONE;
}

static PyObject *new_books(PyTypeObject *type, PyObject *arguments, PyObject *keywords)
{
    const uint8_t *effects;
    Py_ssize_t effect_count;
    unsigned long long step_back_max, seeds[2];
    if (!PyArg_ParseTuple(arguments, "y#KKK", &effects, &effect_count, &step_back_max, &seeds[0],
                          &seeds[1])
        || !check_range(256, effect_count, 256)) {
        return NULL;
    }
    OrderBooks *self = (OrderBooks *)PyType_GenericAlloc(type, 0);
    if (!self) {
        return NULL;
    }
    memcpy(self->effects, effects, sizeof self->effects);
    self->step_back_max = step_back_max;
    self->seeds[0] = seeds[0];
    self->seeds[1] = seeds[1];
    self->orders_used = 1;
    self->stocks = calloc(LOCATES, sizeof *self->stocks);
    if (!self->stocks || !resize_buckets(self, BUCKET_BITS_MIN)) {
        Py_DECREF((PyObject *)self);
        return PyErr_NoMemory();
    }
    return (PyObject *)self;
}

static void free_books(OrderBooks *self)
{
    reset_stocks(self);
    free(self->stocks);
    free(self->buckets);
    free(self->orders);
    free_object((PyObject *)self);
}

static PyMethodDef methods[] = {
    {"apply_ordinary", (PyCFunction)apply_ordinary, METH_VARARGS, NULL},
    {"add", (PyCFunction)add, METH_VARARGS, NULL},
    {"reduce", (PyCFunction)reduce, METH_VARARGS, NULL},
    {"replace", (PyCFunction)replace, METH_VARARGS, NULL},
    {"best", (PyCFunction)best, METH_VARARGS, NULL},
    {"note_stock", (PyCFunction)note_stock, METH_VARARGS, NULL},
    {"forget_stock", (PyCFunction)forget_stock, METH_VARARGS, NULL},
    {"longest_chain", (PyCFunction)longest_chain, METH_NOARGS, NULL},
    {"clear", (PyCFunction)clear, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyType_Slot slots[] = {
    {Py_tp_new, new_books},
    {Py_tp_dealloc, free_books},
    {Py_tp_methods, methods},
    {0, NULL},
};

PyType_Spec order_books_spec = {"_compiled.OrderBooks", sizeof(OrderBooks), 0, Py_TPFLAGS_DEFAULT,
                                slots};
