# A configuration under which every sample in this folder is allowed.
allow:
  read:
    - https://prod.blob.core.windows.net/logs/
    - https://vault.blob.core.windows.net/archive/
  write:
    - https://prod.blob.core.windows.net/logs/ # archive.json deletes its source
    - https://vault.blob.core.windows.net/archive/
    - https://vault.blob.core.windows.net/restored/
  reply: [audit-replies]

rules:
  - name: photos
    from: https://prod.blob.core.windows.net/photos/
    to: https://backup.blob.core.windows.net/photos/
    mirrorDeletes: true
  - name: uploads
    from: s3://uploads/
    to: https://backup.blob.core.windows.net/uploads/
  - name: sort
    from: https://prod.blob.core.windows.net/uploads/
    match: "{customer}/{file}"
    to: https://backup.blob.core.windows.net/sorted/
    as: "{customer}/{yyyy}/{MM}/{file}"
    afterScan: true
