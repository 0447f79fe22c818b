// The members of a static archive, in GNU or BSD form.
import { Cursor, MalformedFile } from './bytes.js';

export interface Member {
  readonly name: string;
  readonly bytes: Buffer;
}

export function isArchive(bytes: Buffer): boolean {
  return /^!<(?:arch|thin)>\n$/.test(bytes.toString('latin1', 0, 8));
}

export function readArchive(bytes: Buffer): Member[] {
  if (bytes.toString('latin1', 2, 6) === 'thin')
    throw new MalformedFile('this is a thin archive, which holds no code; audit the objects that it lists');
  const members: Member[] = [];
  const cursor = new Cursor(bytes, 8, 'the archive');
  let longNames = '';
  while (cursor.offset < bytes.length) {
    const header = cursor.slice(60).toString('latin1');
    if (!/^\d+ *`\n$/.test(header.slice(48)))
      throw new MalformedFile(`the archive has a damaged member header at byte ${cursor.offset - 60}`);
    let content = cursor.slice(parseInt(header.slice(48), 10));
    cursor.offset += content.length % 2;
    let name = header.slice(0, 16).trimEnd();
    if (name === '//') longNames = content.toString('latin1');
    if (/^\/\d+$/.test(name)) name = longNames.slice(Number(name.slice(1))).split('\n', 1)[0];
    if (name.startsWith('#1/')) {
      const length = Number(name.slice(3));
      name = content.toString('latin1', 0, length).replace(/\0+$/, '');
      content = content.subarray(length);
    }
    if (!/^(?:\/\/?|\/SYM64\/|__\.SYMDEF.*)$/.test(name))
      members.push({ name: Buffer.from(name.replace(/\/$/, ''), 'latin1').toString(), bytes: content });
  }
  return members;
}
