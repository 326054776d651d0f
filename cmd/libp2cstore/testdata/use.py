"""Uses libp2cstore through ctypes: use.py LIBRARY FOLDER"""

import ctypes as c
import hashlib
import io
import json
import os
import random
import shutil
import sys
import threading
import unittest
from concurrent.futures import ThreadPoolExecutor

OK, FAILED, INVALID, NOT_FOUND, EXISTS, FORBIDDEN, UNAVAILABLE, LOST = range(8)
lib, root = c.CDLL(sys.argv[1]), sys.argv[2]
Reader = c.CFUNCTYPE(c.c_int64, c.c_void_p, c.c_void_p, c.c_size_t)
Writer = c.CFUNCTYPE(c.c_int, c.c_void_p, c.c_void_p, c.c_size_t)
LARGE = random.Random(1).randbytes(300_000)


class Result(c.Structure):
    _fields_ = [("data", c.c_void_p), ("size", c.c_size_t)]


class Failure(Exception):
    """args are the status and the reason."""


def call(name, *args):
    result = Result()
    status = getattr(lib, "p2c_" + name)(*[a.encode() if isinstance(a, str) else a for a in args], c.byref(result))
    data = c.string_at(result.data, result.size + 1)
    lib.p2c_free(c.byref(result))
    lib.p2c_free(c.byref(result))
    assert data[-1] == 0
    if status != OK:
        raise Failure(status, data[:-1].decode())
    return data[:-1]


class Store:
    def __init__(self, name):
        self.dir, self.handle = os.path.join(root, name), c.c_size_t()
        folders = (c.c_char_p * 3)(*[f"{self.dir}/{disk}".encode() for disk in "abc"])
        call("open", self.dir + "/key", self.dir + "/index", folders, c.c_size_t(3), c.byref(self.handle))

    def __call__(self, name, *args):
        return call(name, self.handle, *args)

    def json(self, name, *args):
        return json.loads(self(name, *args))

    def put(self, name, data):
        return self.json("put", "docs", name, data, c.c_size_t(len(data)))

    def get(self, name, offset=0, length=-1):
        return self("get", "docs", name, c.c_int64(offset), c.c_int64(length))


def with_docs(name):
    store = Store(name)
    store("create_safe", "docs")
    return store


class Library(unittest.TestCase):
    def fails(self, status, function, *args):
        with self.assertRaises(Failure) as caught:
            function(*args)
        self.assertEqual(caught.exception.args[0], status, caught.exception)
        self.assertTrue(caught.exception.args[1])

    def test_files(self):
        store = with_docs("files")
        self.assertEqual(store.json("safes"), ["docs"])
        self.assertEqual(store.put("big/one", LARGE)["sha256"], hashlib.sha256(LARGE).hexdigest())
        store.put("héllo.txt", b"from\0Python")  # The Go test reads this one.
        store.put("empty", b"")
        self.assertEqual(store.get("big/one"), LARGE)
        self.assertEqual(store.get("big/one", 70_000, 10), LARGE[70_000:70_010])
        self.assertEqual(store.get("big/one", 299_990, 1000), LARGE[-10:])
        self.assertEqual(store.get("empty"), b"")
        self.assertEqual(store.json("stat", "docs", "héllo.txt")["creator"], store("id").decode())
        page = store.json("list", "docs", None, "/", None)
        self.assertEqual(([f["name"] for f in page["files"]], page["prefixes"], page["next"]), (["empty", "héllo.txt"], ["big/"], ""))
        store("delete", "docs", "empty")
        self.fails(NOT_FOUND, store.get, "empty")
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(lambda i: store.put(f"t/{i}", bytes([i]) * 5000), range(8)))
        self.assertEqual([store.get(f"t/{i}") for i in range(8)], [bytes([i]) * 5000 for i in range(8)])
        store("close")

    def test_streams(self):
        store, source, sink = with_docs("streams"), io.BytesIO(LARGE), io.BytesIO()

        def read(_, buffer, size):
            piece = source.read(min(size, 7001))
            c.memmove(buffer, piece, len(piece))
            return len(piece)

        def write(_, data, size):
            sink.write(c.string_at(data, size))
            return 0

        store("put_from", "docs", "f", Reader(read), None)
        source.seek(0)
        self.fails(FAILED, store, "put_from", "docs", "f", Reader(lambda *a: read(*a) if source.tell() < 100_000 else -1), None)
        self.fails(FAILED, store, "put_from", "docs", "f", Reader(lambda _, __, size: size + 1), None)
        self.fails(FAILED, store, "get_to", "docs", "f", Writer(lambda *_: 1), None)
        store("get_to", "docs", "f", Writer(write), None)
        self.assertEqual(sink.getvalue(), LARGE)

        begun = threading.Event()
        with ThreadPoolExecutor(1) as thread:
            endless = thread.submit(store, "put_from", "docs", "endless", Reader(lambda *_: begun.set() or 1), None)
            begun.wait()
            store("close")
            self.fails(FAILED, endless.result)

    def test_loss(self):
        store = with_docs("loss")
        store.put("f", LARGE)
        store("close")
        shutil.rmtree(store.dir + "/index")

        def empty(disk):
            for folder, _, names in os.walk(f"{store.dir}/{disk}"):
                for name in names if "/data" in folder.removeprefix(store.dir) else []:
                    os.remove(os.path.join(folder, name))

        empty("a")
        store = Store("loss")
        self.assertEqual(store.json("care")["repair"]["rebuilt"], 1)
        self.assertEqual(store.json("status")["segments"]["healthy"], 1)
        empty("b")
        self.assertEqual(store.get("f"), LARGE)
        for disk in "abc":
            empty(disk)
        self.fails(LOST, store.get, "f")
        store("close")

    def test_members(self):
        ann, bob = with_docs("ann"), Store("bob")
        ann.put("f", b"for Bob")
        ann("grant", "docs", bob("id"), "read")
        self.assertEqual(bob("join", ann("access", "docs", bob("id")), None), b"docs")
        self.assertEqual(bob.get("f"), b"for Bob")
        self.fails(FORBIDDEN, bob.put, "g", b"no")
        ann.put("g", b"later")
        self.assertEqual(bob.json("sync", "docs")["problems"], [])
        self.assertEqual(bob.get("g"), b"later")
        ann("revoke", "docs", bob("id"))
        self.assertEqual([m["id"] for m in ann.json("members", "docs")], [ann("id").decode()])
        ann("close")
        bob("close")

    def test_mistakes(self):
        store = with_docs("mistakes")
        store.put("f", b"12345")
        self.fails(UNAVAILABLE, Store, "mistakes")
        self.fails(INVALID, call, "open", None, None, None, c.c_size_t(3), None)
        self.fails(EXISTS, store, "create_safe", "docs")
        self.fails(INVALID, store, "create_safe", None)
        self.fails(NOT_FOUND, store, "stat", None, None)
        self.fails(INVALID, store.put, b"\xff", b"")
        self.fails(INVALID, store, "put", "docs", "f", None, c.c_size_t(5))
        self.fails(INVALID, store, "put_from", "docs", "f", None, None)
        self.fails(INVALID, store, "get_to", "docs", "f", None, None)
        for offset, length in [(-1, 1), (6, -1), (0, -2), (-(2**63), -1)]:
            self.fails(INVALID, store.get, "f", offset, length)
        self.fails(INVALID, store, "grant", "docs", "nobody", "read")
        self.fails(INVALID, store, "join", "no access string", None)
        self.assertEqual(store.get("f"), b"12345")
        self.assertEqual(lib.p2c_close(store.handle, None), OK)
        for handle in [store.handle, c.c_size_t(0), c.c_size_t(2**40)]:
            self.fails(INVALID, call, "id", handle)
            self.fails(INVALID, call, "close", handle)


unittest.main(argv=sys.argv[:1])
