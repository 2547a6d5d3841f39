<?xml version="1.0"?>
<!-- Takes one MESSAGE. -->
<scenario name="inbox">
  <recv request="MESSAGE"/>
  <send><![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_Call-ID:]
      [last_CSeq:]
      [last_To:];tag=inbox
      Content-Length: 0

  ]]></send>
</scenario>
