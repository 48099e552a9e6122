"""Writes small autopilot logs, byte by byte after each format's description.

Unless given `samples`, each holds the same flight: two samples before the first fix, then a climb
northward on the equator, where a degree of latitude is 110,574 m.
"""

import struct

from pymavlink.dialects.v10 import common as mavlink1
from pymavlink.dialects.v20 import common as mavlink2

UTC_S = 1_710_496_800  # 2024-03-15 10:00:00
BOOT_S = 40  # the UAV's clock at that moment
FIXES = [(second, second * 1e-4, 30.0, 500.0 + 4 * second) for second in range(4)]
SAMPLES = [(-2, 0.0, 0.0, 0.0), (-1, 0.0, 0.0, 0.0), *FIXES]
FLIGHT = [[second, 0, 11.0574 * second, 4 * second] for second in range(4)]

_GPS_EPOCH_S, _LEAP_S, _WEEK_S = 315_964_800, 18, 604_800


def _ground_m(samples):
    return next(alt for second, *_, alt in samples if second >= 0)


def ulog(kind="estimate", later_s=0, dated=True, samples=SAMPLES):
    def message(letter, body):
        return struct.pack("<HB", len(body), ord(letter)) + body

    whole = "int32_t lat;int32_t lon;int32_t alt;"
    real = "double latitude_deg;double longitude_deg;double altitude_msl_m;"
    formats = [
        f"vehicle_gps_position:uint64_t timestamp;uint64_t time_utc_usec;"
        f"{whole if kind == 'old gps' else real}uint8_t fix_type;",
        "vehicle_global_position:uint64_t timestamp;double lat;double lon;float alt;"
        "bool lat_lon_valid;",
    ]
    log = b"ULog\x01\x12\x35\x01" + bytes(8) + b"".join(message("F", f.encode()) for f in formats)
    for number, text in enumerate(formats):
        log += message("A", struct.pack("<BH", 0, number) + text.partition(":")[0].encode())
    for second, lat, lon, alt in samples:
        boot_us, fixed = round((BOOT_S + second) * 10**6), second >= 0
        utc_us = round((UTC_S + later_s + second) * 10**6) * (fixed and dated)
        # Without a fix a receiver may repeat an old place. Beside an estimate, it is 50 m high.
        lon, gps_alt = lon or 29.0, alt + 50 * second * (kind == "estimate")
        place = struct.pack("<ddd", lat, lon, gps_alt)
        if kind == "old gps":
            place = struct.pack("<iii", round(lat * 1e7), round(lon * 1e7), round(alt * 1e3))
        log += message("D", struct.pack("<HQQ", 0, boot_us, utc_us) + place + bytes([3 * fixed]))
        if kind == "estimate":
            log += message("D", struct.pack("<HQddf?", 1, boot_us, lat, lon, alt, fixed))
    return log


_DATAFLASH = {
    "FMT": (128, "BBnNZ", "<BB4s16s64s", "Type,Length,Name,Format,Columns"),
    "GPS": (130, "QBBIHLLf", "<QBBIHiif", "TimeUS,I,Status,GMS,GWk,Lat,Lng,Alt"),
    "POS": (131, "QLLff", "<Qiiff", "TimeUS,Lat,Lng,Alt,RelHomeAlt"),
}


def dataflash(binary=True, with_pos=True, later_s=0, samples=SAMPLES):
    records = [
        ("FMT", number, 3 + struct.calcsize(layout), name, letters, columns)
        for name, (number, letters, layout, columns) in _DATAFLASH.items()
    ]
    for second, lat, lon, alt in samples:
        boot_us, fixed = round((BOOT_S + second) * 10**6), second >= 0
        week, in_week_s = divmod(UTC_S + later_s + second - _GPS_EPOCH_S + _LEAP_S, _WEEK_S)
        state = (3, round(in_week_s * 1000), int(week)) if fixed else (1, 0, 0)
        records.append(("GPS", boot_us, 0, *state, lat, lon, alt + 50 * second * with_pos))
        records.append(("GPS", boot_us, 1, *state, lat, lon + 1, alt))  # a second receiver
        if with_pos and fixed:
            records.append(("POS", boot_us, lat, lon, alt, alt - _ground_m(samples)))
    if not binary:
        return "".join(", ".join(map(str, record)) + "\r\n" for record in records)
    log = b""
    for name, *values in records:
        number, letters, layout, _ = _DATAFLASH[name]
        packed = (
            round(value * 1e7) if letter == "L" else value.encode() if letter in "nNZ" else value
            for letter, value in zip(letters, values, strict=True)
        )
        log += bytes([0xA3, 0x95, number]) + struct.pack(layout, *packed)
    return log


def tlog(
    version=2, systems=(1,), raw=False, jitter_s=0.0, later_s=0, above_home_m=0, samples=SAMPLES
):
    dialect, log = {1: mavlink1, 2: mavlink2}[version], b""
    for second, lat, lon, alt in samples:
        arrival_s = UTC_S + later_s + second + jitter_s * (second == 2)
        for system in systems:
            link = dialect.MAVLink(None, system, 1)
            place = round(lat * 1e7), round(lon * 1e7), round(alt * 1e3)
            height_mm = round((alt - _ground_m(samples) + above_home_m) * 1e3)
            boot_ms = round((BOOT_S + second) * 1000)
            position = link.global_position_int_encode(boot_ms, *place, height_mm, 0, 0, 0, 0)
            if raw:
                position = link.gps_raw_int_encode(0, 3 * (second >= 0), *place, 0, 0, 0, 0, 9)
            for message in (link.heartbeat_encode(2, 3, 0, 0, 4), position):
                log += struct.pack(">Q", round(arrival_s * 1e6)) + message.pack(link)
    return log
