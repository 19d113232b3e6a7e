// Real services, written to all the while, through an update, a failed trial, its second try and a rollback.
import { beforeEach, expect, test } from "vitest";
import { skipUnlessRoot } from "../../support/commands.js";
import { type Guest, sh } from "../../support/guest.js";
import {
  addCheck,
  imageWith,
  nextBoot,
  powerOn,
  prepare,
  restart,
  statusOf,
  USE_LOCAL_ARCHIVE,
  waitUntilUp,
} from "../../support/machine.js";

beforeEach(skipUnlessRoot);

const PSQL = "setpriv --reuid postgres /usr/lib/postgresql/17/bin/psql -qAtX";
const BOOT = "$(cut -c-8 /proc/sys/kernel/random/boot_id)";

/** Notes each row and mail that was acknowledged in `/home`, which all boot environments share. */
const CLIENT = `#!/bin/bash
mail() {
  exec 3<>/dev/tcp/127.0.0.1/25 && read -r answer <&3 || return
  for line in "HELO client" "MAIL FROM:<root@localhost>" "RCPT TO:<root@localhost>" DATA "Subject: $1"$'\\r\\n\\r\\n.'; do
    printf '%s\\r\\n' "$line" >&3 && read -r answer <&3 || return
  done
  exec 3>&-
  [[ $answer == 250* ]]
}
boot=${BOOT}
for ((count = 0; ; count++)); do
  id=id-$boot-$count-end
  ${PSQL} -c "create table if not exists orders (id text primary key); insert into orders values ('$id')" && echo $id >>/home/rows
  mail $id && echo $id >>/home/mails
  sleep 4
done 2>/dev/null
`;

/** Returns once both services have acknowledged something more. */
const AWAIT_WRITES = `#!/bin/sh
for list in /home/rows /home/mails; do
  count=$(wc -l <$list)
  until [ $(wc -l <$list) -gt $count ]; do sleep 1; done
done
`;

const FAIL_IF_TOLD = `#!/bin/sh
[ -e /home/fail ] || exit 0
await-writes
echo ${BOOT} >/home/failed-boot
exit 1
`;

async function server() {
  const image = await imageWith("services", ["nginx", "openssh-server", "postfix", "postgresql"]);
  for (const [name, text] of Object.entries({
    client: CLIENT,
    "await-writes": AWAIT_WRITES,
    "fail-if-told": FAIL_IF_TOLD,
  })) {
    await prepare(image, `cat >/usr/local/bin/${name}; chmod +x /usr/local/bin/${name}`, Buffer.from(text));
  }
  await prepare(
    image,
    `apt-get update -qq; mkdir /srv/new; cd /srv/new; apt-get download -qq postgresql-17; dpkg-deb -R *.deb tree; rm *.deb
    for number in 1 2; do
      sed -i -E "s/^(Version: .*)/\\1+$number/" tree/DEBIAN/control
      echo $number >tree/usr/lib/postgresql/17/build
      dpkg-deb -Znone -b tree $number.deb
    done
    rm -r tree; ${USE_LOCAL_ARCHIVE}; apt-get update -qq
    printf '[Service]\\nExecStart=/usr/local/bin/client\\n[Install]\\nWantedBy=multi-user.target\\n' >/etc/systemd/system/client.service
    systemctl enable client; touch /home/rows /home/mails; echo none >/home/failed-boot
    echo DEADLINE=1200 >>/etc/gharial/update.conf
    ${addCheck("shop", "fail-if-told")}`,
  );
  return image;
}

const updateTo = (number: number) =>
  `mv /srv/new/${number}.deb /srv/archive; ${USE_LOCAL_ARCHIVE}; gharial update; await-writes`;

/** But for what a failed trial acknowledged. Returns the build of PostgreSQL. */
async function expectAllThere(guest: Guest) {
  expect.soft(await waitUntilUp(guest)).toBe("running");
  return sh(
    guest,
    `await-writes; cd /run; export PGOPTIONS=--client-min-messages=warning
    for list in rows mails; do grep -vf /home/failed-boot /home/$list | sort >$list; done
    ${PSQL} -c 'select id from orders' | sort | comm -23 rows - | sed 's/^/lost row /'
    for attempt in 1 2 3 4 5 6; do
      grep -rahoE 'id-[0-9a-f]+-[0-9]+-end' /var/mail /var/spool/postfix/{active,deferred,incoming} | sort -u | comm -23 mails - >lost || true
      [ -s lost ] || break
      sleep 3
    done
    sed 's/^/lost mail /' lost
    ${PSQL} -c 'select id from orders' | { grep -f /home/failed-boot || true; } | sed 's/^/of the failed trial: /'
    setpriv --reuid postgres /usr/lib/postgresql/17/bin/pg_amcheck --install-missing --heapallindexed postgres
    exec 3<>/dev/tcp/127.0.0.1/80; printf 'HEAD / HTTP/1.0\\r\\n\\r\\n' >&3; head -n 1 <&3 | grep -q 200
    cat /usr/lib/postgresql/17/build 2>/dev/null || echo 0`,
  );
}

/** A row is looked for in the log, since the database may not have written it anywhere else yet. */
const lostFromTrial = (name: string) => `beadm mount ${name} /mnt
  grep -qf /home/failed-boot /home/rows; grep -qf /home/failed-boot /home/mails
  for id in $(grep -f /home/failed-boot /home/rows); do grep -rqa $id /mnt/var/lib/postgresql/17/main/pg_wal || echo row $id; done
  for id in $(grep -f /home/failed-boot /home/mails); do grep -rqa $id /mnt/var/mail /mnt/var/spool/postfix || echo mail $id; done
  beadm unmount ${name}`;

test("every acknowledged row and mail is there after an update, a failed trial, its second try and a rollback", async () => {
  await using guest = powerOn(await server(), { network: "isolated" });
  expect.soft(await expectAllThere(guest)).toBe("0");

  expect.soft(await sh(guest, updateTo(1))).toMatch(/M +postgresql-17 .*\+1\n/);
  expect(await restart(guest)).toEqual({ name: "debian-1", onTrial: true });
  expect.soft(await expectAllThere(guest)).toBe("1");
  expect.soft(await statusOf(guest)).toMatchObject({ default: "debian-1", trial: null, conflicts: [], warnings: [] });

  await sh(guest, `${updateTo(2)}; touch /home/fail`);
  expect(await restart(guest)).toEqual({ name: "debian-2", onTrial: true });
  expect(await nextBoot(guest)).toEqual({ name: "debian-1", onTrial: false });
  expect.soft(await expectAllThere(guest)).toBe("1");
  expect.soft(await sh(guest, "gharial status")).toMatch(/debian-2 failed: .*shop\.service.*is kept in debian-2:/s);

  await sh(guest, "rm /home/fail; beadm activate -t debian-2");
  expect(await restart(guest)).toEqual({ name: "debian-2", onTrial: true });
  expect.soft(await expectAllThere(guest)).toBe("2");
  expect.soft(await statusOf(guest)).toMatchObject({ default: "debian-2", kept: [{ name: "debian-2-kept-1" }] });
  expect.soft(await sh(guest, lostFromTrial("debian-2-kept-1"))).not.toMatch(/^(row|mail) /m);

  await sh(guest, "echo '# mine' >>/etc/postfix/main.cf; gharial rollback debian; await-writes");
  expect(await restart(guest)).toEqual({ name: "debian-3", onTrial: true });
  expect.soft(await expectAllThere(guest)).toBe("0");
  expect
    .soft(await sh(guest, "tail -n 1 /etc/postfix/main.cf; dpkg --audit; dpkg --verify postgresql-17"))
    .toBe("# mine");
  expect.soft(await statusOf(guest)).toMatchObject({ default: "debian-3", trial: null, conflicts: [], warnings: [] });
}, 3_600_000);
