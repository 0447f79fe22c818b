// Reads little-endian values from untrusted bytes. Running off the end is an error about the file.
import { MirfenceError } from '../support/diagnostics.js';

export class MalformedFile extends MirfenceError {}

export class Cursor {
  /** `what` names the structure for errors. */
  constructor(
    readonly bytes: Buffer,
    public offset: number,
    private readonly what: string,
  ) {}

  private take(size: number): number {
    if (!(this.offset >= 0 && size >= 0 && this.offset + size <= this.bytes.length))
      throw new MalformedFile(`${this.what} is truncated or damaged`);
    return (this.offset += size) - size;
  }

  unsigned(size: 1 | 2 | 4 | 8): number {
    return size === 8 ? Number(this.bytes.readBigUInt64LE(this.take(8))) : this.bytes.readUIntLE(this.take(size), size);
  }

  signed(size: 1 | 2 | 4 | 8): number {
    return size === 8 ? Number(this.bytes.readBigInt64LE(this.take(8))) : this.bytes.readIntLE(this.take(size), size);
  }

  leb128(signed: boolean = false): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      if (scale > 2 ** 70) throw new MalformedFile(`${this.what} holds a number that is too long`);
      const byte = this.unsigned(1);
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return signed && byte & 0x40 ? value - scale * 128 : value;
    }
  }

  slice(size: number): Buffer {
    const start = this.take(size);
    return this.bytes.subarray(start, start + size);
  }

  string(): string {
    const end = this.bytes.indexOf(0, this.offset);
    const text = this.slice(end < 0 ? Infinity : end - this.offset).toString();
    this.offset++;
    return text;
  }
}

export function hex(value: number): string {
  return `0x${value.toString(16)}`;
}
