"""Builds values in Redis's RDB format by hand."""
import struct


def text(data: bytes) -> bytes:
    return bytes([len(data)]) + data


def checksum(data: bytes) -> bytes:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x95AC9329AC4BC9B5 if crc & 1 else 0)
    return data + struct.pack("<Q", crc)


def payload(value: bytes) -> bytes:
    return checksum(value + b"\x09\x00")
