const stock = (name: string, kind: string, inner = "") =>
  `<checkpoint name="${name}" desc="Do ${name}" mod_path="solaris_install/x" checkpoint_class="${kind}">${inner}</checkpoint>`;

const kwargs = (values: Record<string, string>) =>
  `<kwargs>${Object.entries(values)
    .map(([name, value]) => `<arg name="${name}">${value}</arg>`)
    .join("")}</kwargs>`;

/** A constructor manifest with each kind of checkpoint. `more` goes at the end of the `distro`. */
export const constructorManifest = (more = "") => `<?xml version="1.0"?>
<!DOCTYPE dc SYSTEM "/usr/share/install/dc.dtd.1">
<dc><distro name="Rescue">
  <distro_spec><img_params><media_im>
    <boot_mods title="Rescue disc" timeout="1">
      <boot_entry><title_suffix>with a quiet kernel</title_suffix><kernel_args>quiet</kernel_args></boot_entry>
    </boot_mods>
  </media_im></img_params></distro_spec>
  <target name="desired"><logical>
    <zpool name="no-such-pool" action="use_existing"><filesystem name="dc/rescue"/></zpool>
  </logical></target>
  <software name="packages-in" type="DEB"><software_data><name>linux-image-cloud-amd64</name></software_data></software>
  <software name="ba-init" type="CPIO">
    <destination><dir path="{BOOT_ARCHIVE}"/></destination><source><dir path="{PKG_IMAGE_PATH}"/></source>
    <software_data action="install"><name>etc</name></software_data>
  </software>
  <execution>
    ${stock("packages-in", "TransferIPS")}
    ${stock("pre-pkg-img-mod", "TextPrePkgImgMod", kwargs({ root_password: "sesame", is_plaintext: "true", hostname: "rescue" }))}
    ${stock("mark", "CustomScript", "<args>echo system &gt;{PKG_IMAGE_PATH}/etc/mark;\n echo live &gt;{BOOT_ARCHIVE}/live-mark</args>")}
    ${stock("ba-init", "TransferCPIO")}
    ${stock("ba-config", "TextBootArchiveConfigure")}
    ${stock("ba-arch", "BootArchiveArchive", kwargs({ compression_type: "gzip", compression_level: "1", size_pad: "9" }))}
    ${stock("boot-setup", "TextISOImageBootMenu")}
    ${stock("pkg-img-mod", "TextPkgImgMod", kwargs({ compression_type: "lz4" }))}
    ${stock("create-iso", "CreateISO")}
    ${stock("create-usb", "CreateUSB")}
    ${stock("ai-publish-package", "AIPublishPackages", kwargs({ pkg_name: "rescue-image@2" }))}
  </execution>
  ${more}
</distro></dc>`;
