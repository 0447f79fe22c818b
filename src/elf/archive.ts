// The members of a static archive, in GNU, thin or BSD form.
import { Cursor, MalformedFile } from './bytes.js';

export interface Member {
  readonly name: string;
  /** Undefined in a thin archive, where the name is the member's path from the archive's folder. */
  readonly bytes: Buffer | undefined;
}

const INDEX_NAME = /^(?:\/\/?|\/SYM64\/|__\.SYMDEF.*)$/;

export function isArchive(bytes: Buffer): boolean {
  return /^!<(?:arch|thin)>\n$/.test(bytes.toString('latin1', 0, 8));
}

/** An ordinary archive without an index, which lld never needs and the others do not under --whole-archive. */
export function plainArchive(members: readonly { readonly name: string; readonly bytes: Buffer }[]): Buffer {
  const entry = (name: string, bytes: Buffer): Buffer[] => {
    const fields = [name.padEnd(16), '0'.padEnd(12), '0'.padEnd(6), '0'.padEnd(6), '644'.padEnd(8)];
    const header = `${fields.join('')}${String(bytes.length).padEnd(10)}\`\n`;
    return [Buffer.from(header), bytes, Buffer.alloc(bytes.length % 2, '\n')];
  };
  const names = members.map(({ name }) => Buffer.from(`${name}/\n`));
  const parts = [Buffer.from('!<arch>\n'), ...entry('//', Buffer.concat(names))];
  let nameOffset = 0;
  for (const [index, { bytes }] of members.entries()) {
    parts.push(...entry(`/${nameOffset}`, bytes));
    nameOffset += names[index].length;
  }
  return Buffer.concat(parts);
}

export function readArchive(bytes: Buffer): Member[] {
  const isThin = bytes.toString('latin1', 2, 6) === 'thin';
  const members: Member[] = [];
  const cursor = new Cursor(bytes, 8, 'the archive');
  let longNames = '';
  while (cursor.offset < bytes.length) {
    const header = cursor.slice(60).toString('latin1');
    if (!/^\d+ *`\n$/.test(header.slice(48))) {
      throw new MalformedFile(`the archive has a damaged member header at byte ${cursor.offset - 60}`);
    }
    let name = header.slice(0, 16).trimEnd();
    let content = isThin && !INDEX_NAME.test(name) ? undefined : cursor.slice(parseInt(header.slice(48), 10));
    cursor.offset += (content?.length ?? 0) % 2;
    if (name === '//') longNames = content!.toString('latin1');
    if (INDEX_NAME.test(name)) continue;
    if (/^\/\d/.test(name)) name = longNames.slice(parseInt(name.slice(1), 10)).split('\n', 1)[0];
    if (content && /^#1\/\d+$/.test(name)) {
      const length = Number(name.slice(3));
      name = content.toString('latin1', 0, length).replace(/\0+$/, '');
      content = content.subarray(length);
    }
    if (name.startsWith('__.SYMDEF')) continue;
    members.push({ name: Buffer.from(name.replace(/\/$/, ''), 'latin1').toString(), bytes: content });
  }
  // A thin archive names an ordinary one once for each of that one's members.
  return isThin ? [...new Map(members.map((member) => [member.name, member])).values()] : members;
}
